// SPDX-License-Identifier: GPL-2.0

//! The story of a wait, in sentences. Each line has its time since the wait began.

use super::words::{self, count, time};
use crate::trace::analysis::spans::{HoldEnd, Origin, Outcome};
use crate::trace::analysis::story::{Holder, Story};
use crate::trace::event::{Kind, Mode, Time};

/// A lock takes a moment to pass from one holder to the next. Less than this share of the wait is
/// not worth a sentence.
const NOTABLE_SHARE: Time = 20;

struct Narrator {
    text: String,
    zero: Time,
}

pub fn tell(title: &str, story: &Story, trace_start: Time) -> String {
    let wait = &story.wait;
    let (who, lock) = (
        words::thread_with_priority(&wait.thread),
        words::lock(&wait.lock),
    );
    let purpose = words::purpose(&wait.lock, wait.mode);
    let length = format!(
        "{}{}",
        if wait.is_cut_short() { "at least " } else { "" },
        time(wait.length())
    );
    let when = match wait.origin() {
        Origin::BeforeTheTrace => "before the trace".into(),
        _ => format!(
            "{} into the trace",
            time(wait.from.saturating_sub(trace_start))
        ),
    };
    let mut narrator = Narrator {
        text: format!("{title} took {length}, and began {when}:\n"),
        zero: wait.from,
    };
    let opening = match wait.origin() {
        Origin::Call => format!("{who} began to wait {purpose} {lock}."),
        Origin::Condition => {
            format!("{who} was signalled on a condition variable, and began to wait for {lock}.")
        }
        Origin::BeforeTheTrace => format!("{who} was already waiting {purpose} {lock}."),
    };
    narrator.say(Some(wait.from), 0, &opening);
    narrator.holders(story, 0);
    narrator.ending(story, 0);
    narrator.text
}

impl Narrator {
    fn say(&mut self, at: Option<Time>, depth: usize, sentence: &str) {
        let at = at.map(|at| format!("+{}", time(at.saturating_sub(self.zero))));
        let (at, indent) = (at.unwrap_or_default(), "  ".repeat(depth));
        self.text += &format!("{at:>12}  {indent}{sentence}\n");
    }

    fn holders(&mut self, story: &Story, depth: usize) {
        for holder in &story.holders {
            self.holder(holder, depth);
        }
        if story.more_holds > 0 {
            let holds = count(story.more_holds as u64, "shorter hold");
            self.say(None, depth, &format!("Left out: {holds}."));
        }
        let wait = &story.wait;
        let remark = if wait.lock.kind.is_none() {
            "The events do not tell such locks apart, so its holder is not known."
        } else if story.is_partial {
            "So much happened meanwhile that the earliest holds and waits may be missing."
        } else if story.unheld > wait.length() / NOTABLE_SHARE {
            let unheld = time(story.unheld);
            &format!("For {unheld} no holder was seen; a woken waiter may have had no CPU.")
        } else {
            return;
        };
        self.say(None, depth, remark);
    }

    fn holder(&mut self, holder: &Holder, depth: usize) {
        let hold = &holder.hold;
        let who = words::thread_with_priority(&hold.thread);
        let first = if hold.had_waited {
            ", another waiter, got it first and"
        } else {
            ""
        };
        let held = match (hold.lock.kind, hold.mode) {
            (_, Mode::Read) => "held it as a reader",
            (Some(Kind::RwLock), Mode::Write) => "held it as the writer",
            _ => "held it",
        };
        let end = match hold.end {
            HoldEnd::Released => ", then released it",
            HoldEnd::Downgraded => ", then downgraded",
            HoldEnd::Died => ", then died with it",
            HoldEnd::Unseen => ", and was not seen to release it",
        };
        let length = time(hold.length());
        let sentence = format!("{who}{first} {held} for {length}{end}.");
        self.say(Some(hold.from), depth, &sentence);

        let name = words::thread(&hold.thread);
        if let [first, later @ ..] = &hold.changes[..] {
            let (old, new) = (first.old, first.new);
            let verb = if new > old {
                "was boosted"
            } else {
                "fell back"
            };
            let later: Vec<_> = later
                .iter()
                .map(|it| format!(", then to {}", it.new))
                .collect();
            let sentence = format!("{name} {verb} from {old} to {new}{}.", later.concat());
            self.say(Some(first.time), depth + 1, &sentence);
        }
        for story in &holder.waits {
            self.link(story, depth + 1);
        }
        if holder.more_waits > 0 {
            let waits = count(holder.more_waits as u64, "wait");
            self.say(None, depth + 1, &format!("Left out: {waits} of {name}."));
        }
    }

    /// A holder's own wait.
    fn link(&mut self, story: &Story, depth: usize) {
        let wait = &story.wait;
        let (name, lock) = (words::thread(&wait.thread), words::lock(&wait.lock));
        let (length, purpose) = (time(wait.length()), words::purpose(&wait.lock, wait.mode));
        let sentence = format!("{name} spent {length} of that waiting {purpose} {lock}:");
        self.say(Some(wait.from), depth, &sentence);
        self.holders(story, depth + 1);
        if wait.outcome != Outcome::Unfinished {
            self.ending(story, depth + 1);
        }
    }

    fn ending(&mut self, story: &Story, depth: usize) {
        let end = match (story.wait.outcome, story.wake_up) {
            (Outcome::Acquired, Some(delay)) if story.joined_readers => {
                &format!("ran with the lock, {} after it was let in", time(delay))
            }
            (Outcome::Acquired, Some(delay)) => {
                &format!("ran with the lock, {} after the last release", time(delay))
            }
            (Outcome::Acquired, None) => "ran with the lock",
            (Outcome::TimedOut, _) => "timed out",
            (Outcome::Interrupted, _) => "was interrupted by a signal",
            (Outcome::Deadlock, _) => "was refused, as its wait would have been a deadlock",
            (Outcome::Restarted, _) => "ran, and had to ask for the lock anew",
            (Outcome::Failed, _) => "gave up with an error",
            (Outcome::Unfinished, _) => "was still waiting when the trace ended",
            (Outcome::Lost, _) => "was still waiting when events were lost",
        };
        let name = words::thread(&story.wait.thread);
        let delay = story
            .wake_up
            .filter(|_| story.wait.outcome != Outcome::Acquired)
            .filter(|&delay| delay > story.wait.length() / NOTABLE_SHARE);
        let delay = delay.map(|it| format!(" For the last {} it lacked only a CPU.", time(it)));
        let sentence = format!("{name} {end}.{}", delay.unwrap_or_default());
        self.say(Some(story.wait.to), depth, &sentence);
    }
}
