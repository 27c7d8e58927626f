// SPDX-License-Identifier: GPL-2.0

//! Plays a script on real-time threads and records what happens.
//!
//! The threads share one CPU and start each other by cues, so the scheduler alone decides the
//! order of events, and no step depends on a sleep.

use crate::pthread;
use crate::sched::{self, PriorityProbe};
use anyhow::{anyhow, bail, ensure, Context, Result};
use rust_rtmutex::{Error, RawLock};
use rustix::event::{eventfd, EventfdFlags};
use std::fs::File;
use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

/// How much CPU time a working thread uses between looks at its priority.
const SAMPLE_PERIOD: Duration = Duration::from_micros(500);

/// Locks and actors are referred to by name.
pub type Name = &'static str;

pub enum Lock {
    Ours(RawLock),
    PthreadMutex(pthread::Mutex),
    PthreadPiMutex(pthread::Mutex),
    PthreadRw(pthread::RwLock),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Exclusive,
    Shared,
}

#[derive(Clone, Copy)]
pub enum Step {
    Take(Name, Mode),
    Release(Name),
    /// Use this much CPU time.
    Work(Duration),
    /// Let an actor start, or go on from a `Pause`.
    Cue(Name),
    Pause,
    /// Let no actor begin another step. None may be waiting for a cue.
    End,
}

pub struct Actor {
    pub name: Name,
    pub priority: u8,
    pub steps: Vec<Step>,
}

/// The first actor starts by itself.
pub struct Script {
    pub locks: Vec<(Name, Lock)>,
    pub actors: Vec<Actor>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Asks(Name, Mode),
    /// With the time since it asked.
    Gets(Name, Duration),
    Refused(Name),
    Released(Name),
    /// For this long, with no other actor in between.
    Works(Duration),
}

/// Something that an actor saw itself do.
#[derive(Debug)]
pub struct Event {
    pub at: Instant,
    pub actor: Name,
    pub base: u8,
    pub effective: u8,
    pub action: Action,
}

struct Semaphore(File);

impl Semaphore {
    fn new() -> Result<Self> {
        let fd = eventfd(0, EventfdFlags::SEMAPHORE | EventfdFlags::CLOEXEC)?;
        Ok(Self(fd.into()))
    }

    fn post(&self, count: usize) -> Result<()> {
        Ok((&self.0).write_all(&(count as u64).to_ne_bytes())?)
    }

    fn wait(&self) -> Result<()> {
        Ok((&self.0).read_exact(&mut [0; 8])?)
    }
}

struct Stage<'a> {
    script: &'a Script,
    cues: Vec<(Name, Semaphore)>,
    ready: Semaphore,
    cancelled: AtomicBool,
    /// Counts observations, so that an actor can tell that another has run since its last.
    observations: AtomicUsize,
}

fn find<T>(named: &[(Name, T)], name: Name) -> Result<&T> {
    let found = named.iter().find(|(candidate, _)| *candidate == name);
    Ok(&found
        .with_context(|| format!("the script has no {name}"))?
        .1)
}

/// Returns the events in order. The caller must be pinned to a CPU, which the actors inherit.
pub fn play(script: &Script) -> Result<Vec<Event>> {
    let cue_for = |actor: &Actor| Ok((actor.name, Semaphore::new()?));
    let stage = &Stage {
        script,
        cues: script.actors.iter().map(cue_for).collect::<Result<_>>()?,
        ready: Semaphore::new()?,
        cancelled: AtomicBool::new(false),
        observations: AtomicUsize::new(0),
    };
    thread::scope(|scope| {
        let mut threads = Vec::new();
        let started = script.actors.iter().try_for_each(|actor| {
            let builder = thread::Builder::new().name(actor.name.into());
            threads.push(builder.spawn_scoped(scope, || stage.or_cancel(stage.act(actor)))?);
            stage.ready.wait()
        });
        stage.or_cancel(started.and_then(|()| stage.cues[0].1.post(1)))?;

        let mut events = Vec::new();
        for thread in threads {
            events.extend(thread.join().map_err(|_| anyhow!("a thread panicked"))??);
        }
        events.sort_by_key(|event| event.at);
        Ok(events)
    })
}

impl Stage<'_> {
    /// After an error, nobody may be left waiting for a cue.
    fn or_cancel<T>(&self, result: Result<T>) -> Result<T> {
        if result.is_err() {
            self.cancelled.store(true, Relaxed);
            self.ready.post(1)?;
            for (_, cue) in &self.cues {
                cue.post(1)?;
            }
        }
        result
    }

    fn act(&self, actor: &Actor) -> Result<Vec<Event>> {
        let mut performer = Performer {
            stage: self,
            actor,
            probe: PriorityProbe::for_this_thread()?,
            held: Vec::with_capacity(actor.steps.len()),
            events: Vec::with_capacity(4 * actor.steps.len()),
            next_observation: 0,
        };
        sched::set_priority(actor.priority)?;
        self.ready.post(1)?;
        for &step in [Step::Pause].iter().chain(&actor.steps) {
            if self.cancelled.load(Relaxed) {
                break;
            }
            performer.perform(step)?;
        }
        Ok(std::mem::take(&mut performer.events))
    }
}

struct Performer<'a> {
    stage: &'a Stage<'a>,
    actor: &'a Actor,
    probe: PriorityProbe,
    held: Vec<Name>,
    events: Vec<Event>,
    next_observation: usize,
}

impl Performer<'_> {
    fn perform(&mut self, step: Step) -> Result<()> {
        match step {
            Step::Take(lock, mode) => self.take(lock, mode),
            Step::Release(lock) => {
                self.release(lock)?;
                self.record(Instant::now(), Action::Released(lock))
            }
            Step::Work(amount) => self.work(amount),
            Step::Cue(actor) => find(&self.stage.cues, actor)?.post(1),
            Step::Pause => find(&self.stage.cues, self.actor.name)?.wait(),
            Step::End => {
                self.stage.cancelled.store(true, Relaxed);
                Ok(())
            }
        }
    }

    fn take(&mut self, name: Name, mode: Mode) -> Result<()> {
        let lock = find(&self.stage.script.locks, name)?;
        self.record(Instant::now(), Action::Asks(name, mode))?;
        let asked = Instant::now();
        let result = match (lock, mode) {
            (Lock::Ours(lock), Mode::Exclusive) => lock.lock().map(drop),
            (Lock::Ours(lock), Mode::Shared) => lock.read().map(drop),
            (Lock::PthreadMutex(lock) | Lock::PthreadPiMutex(lock), _) => Ok(lock.lock()?),
            (Lock::PthreadRw(lock), Mode::Exclusive) => Ok(lock.write()?),
            (Lock::PthreadRw(lock), Mode::Shared) => Ok(lock.read()?),
        };
        let now = Instant::now();
        match result {
            Ok(()) => {
                self.held.push(name);
                self.record(now, Action::Gets(name, now - asked))
            }
            Err(Error::Deadlock) => self.record(now, Action::Refused(name)),
            Err(error) => bail!("{} cannot take {name}: {error}", self.actor.name),
        }
    }

    fn release(&mut self, name: Name) -> Result<()> {
        let actor = self.actor.name;
        ensure!(self.held.contains(&name), "{actor} was refused {name}");
        self.held.retain(|held| *held != name);
        match find(&self.stage.script.locks, name)? {
            Lock::Ours(lock) => lock.unlock()?,
            // SAFETY: It was in `held`, so this thread holds it.
            Lock::PthreadMutex(lock) | Lock::PthreadPiMutex(lock) => unsafe { lock.unlock() }?,
            // SAFETY: It was in `held`, so this thread holds it.
            Lock::PthreadRw(lock) => unsafe { lock.unlock() }?,
        }
        Ok(())
    }

    /// Looking at the priority is part of the work, so it adds nothing to anybody's wait.
    fn work(&mut self, amount: Duration) -> Result<()> {
        let end = sched::cpu_time() + amount;
        loop {
            self.record(Instant::now(), Action::Works(Duration::ZERO))?;
            let next = sched::cpu_time() + SAMPLE_PERIOD;
            let last = next + SAMPLE_PERIOD > end;
            sched::spin_until(if last { end } else { next });
            if let Some(span) = self.events.last_mut() {
                span.action = Action::Works(span.at.elapsed());
            }
            if last {
                return Ok(());
            }
        }
    }

    /// Adds an event, unless it only continues the same work at the same priority.
    fn record(&mut self, at: Instant, action: Action) -> Result<()> {
        let effective = self.probe.effective()?;
        let observation = self.stage.observations.fetch_add(1, Relaxed);
        let continues = observation == self.next_observation
            && self.events.last().is_some_and(|last| {
                last.effective == effective
                    && matches!((last.action, action), (Action::Works(_), Action::Works(_)))
            });
        self.next_observation = observation + 1;
        if !continues {
            self.events.push(Event {
                at,
                actor: self.actor.name,
                base: self.actor.priority,
                effective,
                action,
            });
        }
        Ok(())
    }
}

impl Drop for Performer<'_> {
    /// A cancelled actor must not leave the others stuck on a pthread lock.
    fn drop(&mut self) {
        while let Some(&lock) = self.held.last() {
            let _ = self.release(lock);
        }
    }
}
