// SPDX-License-Identifier: GPL-2.0

//! Raw spinlocks, which give acquire and release and no more, and the rules for nesting them.

use super::life::Life;
use super::{Acquire, AtomicUsize, Rcu, Release};
use crate::journal::note;
use crate::machine::{cpus, this_cpu};
use std::cell::Cell;

pub struct IrqsOff {
    has_had_wait_lock: Cell<bool>,
    _rcu: Rcu,
}

impl IrqsOff {
    pub fn new() -> Self {
        let depth = &this_cpu().irqs_off;
        depth.set(depth.get() + 1);
        Self {
            has_had_wait_lock: Cell::new(false),
            _rcu: Rcu::enter(),
        }
    }

    /// Every second time, another task wants the CPU.
    pub fn let_interrupts_in(&mut self) -> Cpu {
        let cpu = this_cpu();
        assert!(
            cpu.held.borrow().is_empty(),
            "interrupts come on under a lock"
        );
        self.has_had_wait_lock.set(false);
        let is_wanted = cpu.is_wanted.replace(!cpu.is_wanted.get());
        match is_wanted || cpu.single_steps.get() {
            true => Cpu::IsWanted,
            false => Cpu::IsOurs,
        }
    }
}

#[derive(PartialEq)]
pub enum Cpu {
    IsOurs,
    IsWanted,
}

impl Drop for IrqsOff {
    fn drop(&mut self) {
        let cpu = this_cpu();
        cpu.irqs_off.set(cpu.irqs_off.get() - 1);
        if cpu.irqs_off.get() == 0 && cpu.single_steps.get() {
            cpu.publish();
            cpu.park();
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    /// The `wait_lock` of a condition.
    Condition,
    Wait,
    Pi,
    Backlog,
    Table,
}

pub struct Spinlock {
    pub(super) class: Class,
    /// The number of the lock or task that it is part of.
    id: usize,
    taken: AtomicUsize,
    pub life: Life,
}

pub struct Spin<'a>(&'a Spinlock);

impl Spinlock {
    pub fn new(class: Class, id: usize) -> Self {
        Self {
            class,
            id,
            taken: AtomicUsize::new(0),
            life: Life::new(),
        }
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self) as usize
    }

    pub fn is_mine(&self) -> bool {
        this_cpu().held.borrow().contains(&(self.class, self.id))
    }

    #[track_caller]
    pub fn lock(&self, irqs: &IrqsOff) -> Spin<'_> {
        self.check_order(false);
        loop {
            match self.attempt(irqs) {
                Some(guard) => return guard,
                None => cpu_relax(),
            }
        }
    }

    #[track_caller]
    pub fn try_lock(&self, irqs: &IrqsOff) -> Option<Spin<'_>> {
        self.check_order(true);
        self.attempt(irqs)
    }

    fn check_order(&self, is_try: bool) {
        let cpu = this_cpu();
        let held = cpu.held.borrow();
        // A condition's may come before one lock's, and is otherwise like any `wait_lock`.
        let skipped = match (&held[..], self.class) {
            ([(Class::Condition, _)], Class::Wait) => 1,
            ([(Class::Condition, _), (Class::Wait, _), ..], _) => 1,
            _ => 0,
        };
        let plain = |class| match class {
            Class::Condition => Class::Wait,
            class => class,
        };
        let rest = Vec::from_iter(held[skipped..].iter().map(|it| (plain(it.0), it.1)));
        let allowed = match (&rest[..], plain(self.class)) {
            ([], _) => true,
            ([.., (Class::Table, _)], _) => false,
            ([(Class::Wait, _)], Class::Pi | Class::Table) => true,
            ([(Class::Pi | Class::Backlog, _)], Class::Wait) => is_try,
            // A donor's, and that of the task whose budget it runs on.
            ([(Class::Wait, _), rest @ ..] | rest, Class::Pi) => {
                is_try && rest.len() <= 2 && rest.iter().all(|held| held.0 == Class::Pi)
            }
            ([_] | [_, _], Class::Backlog) => true,
            _ => false,
        };
        assert!(allowed, "lock order: {:?} under {held:?}", self.class);
    }

    #[track_caller]
    fn attempt(&self, irqs: &IrqsOff) -> Option<Spin<'_>> {
        let cpu = this_cpu();
        self.life.touch("a lock");
        let is_taken = self.taken.cmpxchg(0, 1, Acquire).is_ok();
        self.life.touch("a lock");
        if !is_taken {
            cpu.spinning_on.set(Some(self.address()));
            return None;
        }
        cpu.held.borrow_mut().push((self.class, self.id));
        let text = match self.class {
            Class::Condition => "takes wait_lock of condition L#",
            Class::Wait => "takes wait_lock of L#",
            Class::Pi => "takes pi_lock of T#",
            Class::Backlog => "takes the backlog's lock",
            Class::Table => "takes table lock #",
        };
        note(text, [self.id, 0]);
        let is_second = self.class == Class::Wait && irqs.has_had_wait_lock.replace(true);
        assert!(!is_second, "interrupts stay off between two steps");
        Some(Spin(self))
    }
}

impl Drop for Spin<'_> {
    fn drop(&mut self) {
        let lock = self.0;
        lock.life.touch("a lock");
        lock.taken.store(0, Release);
        assert!(lock.life.is_alive(), "a lock is freed under its wait_lock");
        let this = (lock.class, lock.id);
        this_cpu().held.borrow_mut().retain(|held| *held != this);
        for cpu in cpus() {
            if cpu.spinning_on.get() == Some(lock.address()) {
                cpu.spinning_on.set(None);
                if cpu.is_parked() {
                    cpu.unpark();
                }
            }
        }
    }
}

/// Waits for the release of the lock that this CPU last failed to take. Trying sooner would only
/// repeat the failure, or do what a later first try does, and the search would never end.
pub fn cpu_relax() {
    let cpu = this_cpu();
    if cpu.spinning_on.get().is_some() {
        cpu.park();
    }
}
