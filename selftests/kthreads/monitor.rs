// SPDX-License-Identifier: GPL-2.0

//! Producers and consumers on an [`RtCondVar`], and the accounts that show a lost signal.
//!
//! A waiter that only a signal can wake is *patient*. While fewer returns are owed than there are
//! patient waiters, a signal makes one more due, whoever gets it. Once all of them are owed, nobody
//! signals. So no later signal makes up for a lost one, and its return is still owed at the end.

use crate::kthread::forget_signals;
use crate::locks::Room;
use crate::{one_in, random};
use kernel::prelude::*;
use kernel::sync::atomic::{Acquire, Atomic, Full, Relaxed};
use kernel::time::delay::fsleep;
use kernel::time::{Delta, Instant, Monotonic};
use kernel::warn_on;
use rust_rtmutex::{new_rt_mutex, RtCondVar, RtMutex, RtMutexGuard, Woken};

const WAITS_FOR_AN_ITEM: usize = 3;
/// Looks are counted, not timed, so that a stalled host does not use up the patience.
const LOOKS: usize = 6000;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Patient,
    Killable,
    Interruptible,
    Timed(Delta),
}

struct Accounts {
    room: Room,
    is_closed: bool,
    items: u32,
    sleepers: u32,
    patient: u32,
    /// Sleepers that must return with no further signal.
    owed: u32,
    /// Signals and broadcasts.
    notices: u64,
    notified: u64,
    timed_out: u64,
    interrupted: u64,
}

type Guard<'a> = RtMutexGuard<'a, Accounts>;

#[pin_data]
pub(crate) struct Monitor {
    #[pin]
    accounts: RtMutex<Accounts>,
    #[pin]
    condition: RtCondVar,
    /// Producers that have decided on a signal, and not finished it.
    senders: Atomic<u32>,
}

impl Monitor {
    pub(crate) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            accounts <- new_rt_mutex!(Accounts {
                room: Room::new(0),
                is_closed: false,
                items: 0,
                sleepers: 0,
                patient: 0,
                owed: 0,
                notices: 0,
                notified: 0,
                timed_out: 0,
                interrupted: 0,
            }),
            condition <- RtCondVar::new(),
            senders: Atomic::new(0),
        })
    }

    /// The locks are taken in order, so `EDEADLK` is always wrong.
    fn enter(&self) -> Option<Guard<'_>> {
        let accounts = self.accounts.lock();
        warn_on!(accounts.is_err());
        accounts.ok().inspect(|it| it.room.writer_enters())
    }

    fn leave(accounts: Guard<'_>) {
        accounts.room.writer_leaves();
    }

    /// Runs `then` with the mutex held, after a signal that is made under it or before one that is not.
    pub(crate) fn produce(&self, then: impl FnOnce()) {
        let Some(mut accounts) = self.enter() else {
            return;
        };
        if accounts.is_closed || (accounts.patient > 0 && accounts.owed >= accounts.patient) {
            return Self::leave(accounts);
        }
        let all = accounts.owed == 0 && one_in(3);
        // A stock would keep consumers from waiting.
        accounts.items += u32::from(accounts.items < accounts.sleepers);
        accounts.owed = match all {
            true => accounts.patient,
            false => accounts.patient.min(accounts.owed + 1),
        };
        accounts.notices += 1;
        self.senders.add(1, Relaxed);
        if one_in(2) {
            self.notify(all);
            then();
            Self::leave(accounts);
        } else {
            then();
            Self::leave(accounts);
            self.notify(all);
        }
    }

    fn notify(&self, all: bool) {
        match all {
            true => self.condition.notify_all(),
            false => self.condition.notify_one(),
        };
        self.senders.fetch_sub(1, Full);
    }

    /// Runs `then` with the mutex held, after the waits.
    pub(crate) fn consume(&self, then: impl FnOnce()) {
        let Some(mut accounts) = self.enter() else {
            return;
        };
        for _ in 0..WAITS_FOR_AN_ITEM {
            if accounts.items > 0 || accounts.is_closed {
                break;
            }
            let Ok(again) = self.wait(accounts) else {
                warn_on!(true);
                return;
            };
            accounts = again;
        }
        accounts.items = accounts.items.saturating_sub(1);
        then();
        Self::leave(accounts);
    }

    fn wait<'a>(&self, mut accounts: Guard<'a>) -> Result<Guard<'a>> {
        let form = match random(8) {
            0 => Form::Killable,
            1 => Form::Interruptible,
            2..=4 => Form::Timed(Delta::from_micros(random(6000).into())),
            _ => Form::Patient,
        };
        let patient = u32::from(form == Form::Patient);
        let (notices, was_quiet) = (accounts.notices, self.senders.load(Acquire) == 0);
        let start = Instant::<Monotonic>::now();

        accounts.sleepers += 1;
        accounts.patient += patient;
        accounts.room.writer_leaves();
        let (mut accounts, woken) = match form {
            Form::Patient => (self.condition.wait(accounts)?, Woken::Notified),
            Form::Killable => self.condition.wait_killable(accounts)?,
            Form::Interruptible => self.condition.wait_interruptible(accounts)?,
            Form::Timed(timeout) => self.condition.wait_timeout(accounts, timeout)?,
        };
        accounts.room.writer_enters();
        warn_on!(self.accounts.try_lock().is_some());
        accounts.sleepers -= 1;
        accounts.patient -= patient;

        match woken {
            Woken::Notified => {
                warn_on!(was_quiet && accounts.notices == notices);
                accounts.owed = accounts.owed.saturating_sub(1);
                accounts.notified += 1;
            }
            Woken::TimedOut => {
                warn_on!(!matches!(form, Form::Timed(timeout) if start.elapsed() >= timeout));
                accounts.timed_out += 1;
            }
            Woken::Interrupted => {
                warn_on!(!current!().signal_pending());
                forget_signals();
                accounts.interrupted += 1;
            }
        }
        Ok(accounts)
    }

    fn with<R>(&self, body: impl FnOnce(&mut Accounts) -> R) -> Option<R> {
        let mut accounts = self.enter()?;
        let result = body(&mut accounts);
        Self::leave(accounts);
        Some(result)
    }

    /// Checks that every return that is owed comes, and only then wakes the other waiters for good.
    pub(crate) fn close(&self) {
        self.with(|accounts| accounts.is_closed = true);
        let is_settled = (0..LOOKS).any(|_| {
            fsleep(Delta::from_millis(5));
            self.with(|accounts| accounts.owed) == Some(0)
        });
        if !is_settled {
            pr_err!("a signal was lost\n");
            warn_on!(true);
        }
        self.with(|accounts| accounts.notices += 1);
        self.condition.notify_all();
    }

    /// For when the workers have gone.
    pub(crate) fn check_empty_and_log(&self) {
        self.with(|accounts| {
            warn_on!(accounts.sleepers != 0);
            pr_info!(
                "on the condition, {} notified, {} timed out, {} interrupted\n",
                accounts.notified,
                accounts.timed_out,
                accounts.interrupted
            );
        });
    }
}
