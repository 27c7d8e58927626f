// SPDX-License-Identifier: GPL-2.0

//! The rows of the table. `docs/benchmarks.md` says what each includes.

use super::condition::{Cast, CondApi, CondWork, Round, Span};
use super::kernel::Harness;
use super::memory::{Api, MutexWork, RwLockWork, Work, RACE_CPUS};
use super::report::{Heading, Target, Unit};
use super::unmodified::{Launch, Program};
use super::{round, throughput, user};
use crate::pthread;
use anyhow::{Context, Result};
use rust_rtmutex::RawLock;
use serde::Serialize;
use Side::{Ours, Peer};
use Target::{AtLeast, AtMost, Report, Zero};
use Unit::{Bytes, Nanoseconds, PerSecond, SystemCalls};

const RT_MUTEX: &str = "C rt_mutex";
const RWSEM: &str = "rw_semaphore";
const FUTEX: &str = "PI futex";
const PTHREAD_MUTEX: &str = "pthread mutex";
const PTHREAD_RWLOCK: &str = "pthread rwlock";
const REQUEUE_PI: &str = "REQUEUE_PI";
const PTHREAD_COND: &str = "pthread cond";
const PTHREAD_COND_PI: &str = "pthread cond, PI";

/// What a cost for each link or reader may grow by, for ten times as many, and still be linear.
const LINEAR: Target = AtMost(1.25);
/// log 1000 / log 10.
const LOGARITHMIC: Target = AtMost(3.0);
/// What a stretch may grow by, for up to a hundred times the size, and still be flat.
const FLAT: Target = AtMost(1.5);

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// Measured with our module loaded.
    Ours,
    /// Measured without it.
    Peer,
}

/// One figure. Rows that name the same one share its measurements.
#[derive(Clone, Copy, PartialEq)]
pub enum Probe {
    /// A scene of the kernel's harness, at a size.
    Whole(&'static str, u32),
    /// That, divided by the size.
    Each(&'static str, u32),
    /// That, less the scene at size 1, for each step between the two.
    Slope(&'static str, u32),
    Pair,
    EmptyIoctls,
    Round,
    FutexRound,
    ForkAndExit,
    Throughput(usize),
    DeviceLockBytes,
    Memory(Work),
    /// A program, on so many CPUs.
    Unmodified(Program, Launch, usize),
}

pub type Figure = (Side, Probe);

impl Probe {
    pub fn measure(self, side: Side, harness: &Harness, cpus: &[usize]) -> Result<f64> {
        let (device, futex) = (|| RawLock::mutex("bench"), pthread::Mutex::inheriting);
        match (self, side) {
            (Self::Whole(scene, size), _) => harness.play(scene, side, size),
            (Self::Each(scene, size), _) => Ok(harness.play(scene, side, size)? / f64::from(size)),
            (Self::Slope(scene, size), _) => {
                let rise = harness.play(scene, side, size)? - harness.play(scene, side, 1)?;
                Ok(rise / f64::from(size - 1))
            }
            (Self::Pair, Ours) => user::pair(&device()?),
            (Self::Pair, Peer) => user::pair(&futex()?),
            (Self::EmptyIoctls, _) => user::empty_ioctls(harness),
            (Self::Round, _) => round::between_threads(&device()?),
            (Self::FutexRound, _) => round::between_threads(&futex()?),
            (Self::ForkAndExit, _) => user::fork_and_exit(),
            (Self::Throughput(count), _) => {
                let cpus = cpus.get(..count).context("too few CPUs")?;
                match side {
                    Ours => throughput::real_time(&device()?, cpus),
                    Peer => throughput::real_time(&futex()?, cpus),
                }
            }
            (Self::DeviceLockBytes, _) => user::device_lock_bytes(),
            (Self::Memory(work), _) => work.measure(cpus),
            (Self::Unmodified(program, launch, count), _) => {
                program.measure(launch, cpus.get(..count).context("too few CPUs")?)
            }
        }
    }

    /// How many measurements a sample is the mean of.
    pub fn slices(self) -> u32 {
        match self {
            Self::Memory(Work::Mutex(MutexWork::Race, _) | Work::RwLock(RwLockWork::Race, _))
            | Self::Unmodified(Program::Race(_), ..) => throughput::SLICES,
            _ => 1,
        }
    }
}

#[derive(Serialize)]
pub struct Row {
    #[serde(flatten)]
    pub heading: Heading,
    #[serde(skip)]
    pub ours: Figure,
    #[serde(skip)]
    pub peer: Option<Figure>,
    pub cpus: usize,
}

impl Row {
    fn against(&mut self, name: &str, peer: Figure, target: Target) -> &mut Self {
        self.heading.peer_name = Some(name.to_owned());
        self.heading.target = target;
        self.peer = Some(peer);
        self
    }

    /// Compares with the same work on the peer's lock.
    fn versus(&mut self, name: &str, target: Target) -> &mut Self {
        self.against(name, (Peer, self.ours.1), target)
    }

    fn unit(&mut self, unit: Unit) -> &mut Self {
        self.heading.unit = unit;
        self
    }
}

#[derive(Default)]
struct Table(Vec<Row>);

impl Table {
    fn row(&mut self, name: &str, work: &str, probe: Probe) -> &mut Row {
        let index = self.0.len();
        self.0.push(Row {
            heading: Heading {
                name: name.to_owned(),
                work: work.to_owned(),
                unit: Nanoseconds,
                peer_name: None,
                target: Report,
            },
            ours: (Ours, probe),
            peer: None,
            cpus: 1,
        });
        &mut self.0[index]
    }

    /// A row for each size, compared with the first size.
    fn growth(
        &mut self,
        scene: &'static str,
        work: &str,
        probe: fn(&'static str, u32) -> Probe,
        sizes: [u32; 3],
        target: Target,
    ) {
        let [first, ..] = sizes;
        for size in sizes {
            let work = work.replace('#', &size.to_string());
            let row = self.row(&format!("{scene}-{size}"), &work, probe(scene, size));
            if size != first {
                let smallest = (Ours, probe(scene, first));
                row.against(&format!("itself at {first}"), smallest, target);
            }
        }
    }
}

pub fn all() -> Vec<Row> {
    let mut table = Table::default();
    in_kernel(&mut table);
    in_user_space(&mut table);
    in_user_memory(&mut table);
    conditions(&mut table);
    interrupts_off(&mut table);
    footprint(&mut table);
    real_time_throughput(&mut table);
    normal_throughput(&mut table);
    unmodified(&mut table);
    table.0
}

const DEPTHS: [u32; 3] = [10, 100, 1000];
const READERS: [u32; 3] = [4, 40, 400];

#[rustfmt::skip]
fn in_kernel(t: &mut Table) {
    use Probe::{Each, Slope, Whole};
    t.row("mutex-pair", "lock + unlock", Each("mutex-pairs", 1000)).versus(RT_MUTEX, AtMost(0.5));
    t.row("handover", "hand-over with boost", Whole("handover", 1)).versus(RT_MUTEX, AtMost(1.0));
    t.row("handover-round", "its whole round", Each("handover-rounds", 10))
        .versus(RT_MUTEX, AtMost(1.0));
    for n in DEPTHS {
        t.row(&format!("chain-{n}"), &format!("walk of {n} links, each"), Slope("chain", n))
            .versus(RT_MUTEX, AtMost(1.0));
    }
    t.row("chain-growth", "walk of 1000 links, each", Slope("chain", 1000))
        .against("itself at 100", (Ours, Slope("chain", 100)), LINEAR);
    for n in DEPTHS {
        t.row(&format!("queue-{n}"), &format!("joining {n} waiters"), Whole("queue", n))
            .versus(RT_MUTEX, AtMost(1.0));
    }
    t.row("queue-growth", "joining 1000 waiters", Whole("queue", 1000))
        .against("itself at 10", (Ours, Whole("queue", 10)), LOGARITHMIC);
    t.row("read-pair", "read + unlock", Each("read-pairs", 1000)).versus(RWSEM, AtMost(1.0));
    t.row("write-pair", "write + unlock", Each("write-pairs", 1000)).versus(RWSEM, AtMost(1.0));
    for scene in ["second-reader", "eighth-reader"] {
        t.row(scene, "joining and leaving", Each(scene, 200)).versus(RWSEM, AtMost(1.5));
    }
    t.growth("writer", "boosting # readers, each", Slope, READERS, LINEAR);
    t.growth("drain", "# readers leaving, each", Slope, READERS, LINEAR);
}

#[rustfmt::skip]
fn in_user_space(t: &mut Table) {
    use Probe::{EmptyIoctls, ForkAndExit, FutexRound, Pair, Round};
    t.row("device-pair", "lock + unlock", Pair)
        .against("two empty ioctls", (Peer, EmptyIoctls), AtMost(1.25));
    t.row("device-pair-futex", "lock + unlock", Pair).versus(FUTEX, Report);
    t.row("device-round", "contended round", Round).against(FUTEX, (Peer, FutexRound), AtMost(0.95));
    t.row("unused-fork", "fork + exit", ForkAndExit).versus("not loaded", AtMost(1.02));
    t.row("unused-futex", "PI futex round", FutexRound).versus("not loaded", AtMost(1.02));
}

fn on_mutex(work: MutexWork, api: Api) -> Probe {
    Probe::Memory(Work::Mutex(work, api))
}

fn on_rwlock(work: RwLockWork, api: Api) -> Probe {
    Probe::Memory(Work::RwLock(work, api))
}

#[rustfmt::skip]
fn in_user_memory(t: &mut Table) {
    // The peers are calls, so the target is for our C functions.
    let mut pair = |name: &str, work: &str, probe: &dyn Fn(Api) -> Probe, peer_name, bound| {
        let peer = (Peer, probe(Api::Pthread));
        t.row(name, work, probe(Api::C)).against(peer_name, peer, AtMost(bound));
        t.row(&format!("{name}-rust"), "that, inlined in Rust", probe(Api::Rust))
            .against(peer_name, peer, Report);
    };
    pair("memory-mutex-pair", "lock + unlock", &|api| on_mutex(MutexWork::Pair, api),
        PTHREAD_MUTEX, 0.75);
    for (n, nth) in [(1, "first"), (2, "second"), (8, "eighth")] {
        pair(&format!("memory-read-pair-{n}"), &format!("read + unlock, {nth} reader"),
            &|api| on_rwlock(RwLockWork::ReadPair { others: n - 1 }, api), PTHREAD_RWLOCK, 1.0);
    }
    pair("memory-write-pair", "write + unlock", &|api| on_rwlock(RwLockWork::WritePair, api),
        PTHREAD_RWLOCK, 1.0);
    t.row("memory-round", "contended round", on_mutex(MutexWork::Round, Api::C))
        .against(FUTEX, (Peer, on_mutex(MutexWork::Round, Api::PiFutex)), AtMost(1.0));
    t.row("memory-shared-round", "that, between processes", Probe::Memory(Work::SharedRound))
        .against(FUTEX, (Peer, Probe::Memory(Work::SharedFutexRound)), Report);
    t.row("memory-attach", "attaching a thread", Probe::Memory(Work::Attach));
}

#[rustfmt::skip]
fn conditions(t: &mut Table) {
    use CondWork::{Broadcast, IdleSignal, IdleSystemCalls};
    let ours = |work| Probe::Memory(Work::Cond(work, CondApi::C));
    let peer = |work, api| (Peer, Probe::Memory(Work::Cond(work, api)));
    for (name, text, round) in [
        ("held", "signal, unlock, wait again", Round::Held),
        ("free", "unlock, signal, wait again", Round::Free),
        ("turns", "two signal and wait in turn", Round::Turns),
    ] {
        let work = CondWork::Round(round);
        t.row(&format!("cond-round-{name}"), text, ours(work))
            .against(REQUEUE_PI, peer(work, CondApi::RequeuePi), AtMost(1.0));
        t.row(&format!("cond-round-glibc-{name}"), text, ours(work))
            .against(PTHREAD_COND, peer(work, CondApi::Pthread), Report);
    }
    t.row("cond-idle-signal", "signal to nobody", ours(IdleSignal))
        .against(PTHREAD_COND, peer(IdleSignal, CondApi::Pthread), Report);
    t.row("cond-idle-calls", "its system calls", ours(IdleSystemCalls))
        .unit(SystemCalls).heading.target = Zero;
    for (name, text, work) in [
        ("call-rt", "the call, 100 real-time", Broadcast(Cast::HighToRealTime, Span::Call)),
        ("call-normal", "the call, 100 normal", Broadcast(Cast::HighToNormal, Span::Call)),
        ("down", "100 lower ones wait again", Broadcast(Cast::HighToRealTime, Span::Whole)),
        ("up", "100 higher ones wait again", Broadcast(Cast::LowToRealTime, Span::Whole)),
        ("normal", "100 normal ones wait again", Broadcast(Cast::AllNormal, Span::Whole)),
    ] {
        for (kind, peer_name, api, target) in [
            ("plain", PTHREAD_COND, CondApi::Pthread, AtMost(1.0)),
            ("pi", PTHREAD_COND_PI, CondApi::PthreadOnPiFutex, AtMost(1.0)),
            ("requeue", REQUEUE_PI, CondApi::RequeuePi, Report),
        ] {
            t.row(&format!("broadcast-{kind}-{name}"), text, ours(work))
                .against(peer_name, peer(work, api), target);
        }
    }
}

#[rustfmt::skip]
fn interrupts_off(t: &mut Table) {
    use Probe::Whole;
    t.row("irqs-idle", "timer lateness, no locking", Whole("irqs-known", 1));
    t.row("irqs-control", "with a planted 50,000", Whole("irqs-known", 51))
        .against("irqs-idle", (Ours, Whole("irqs-known", 1)), Report);
    t.row("irqs-peer", "wait on 1000 links", Whole("irqs-chain", 1000)).versus(RT_MUTEX, Report);
    t.growth("irqs-chain", "wait on # links", Whole, DEPTHS, FLAT);
    t.growth("irqs-readers", "wait on # readers", Whole, READERS, FLAT);
    t.growth("irqs-setattr-chain", "sched_setattr, # links", Whole, DEPTHS, FLAT);
    t.growth("irqs-setattr-readers", "sched_setattr, # readers", Whole, READERS, FLAT);
}

#[rustfmt::skip]
fn footprint(t: &mut Table) {
    use Probe::{DeviceLockBytes, Each, Whole};
    let chain = Whole("stack-chain", 10);
    t.row("stack-mutex", "wait on 10 links", chain).versus(RT_MUTEX, Report).unit(Bytes);
    t.row("stack-deepest", "timed wait, nested readers", Whole("stack-nested", 5))
        .against(RT_MUTEX, (Peer, chain), Report).unit(Bytes);
    t.row("bytes-mutex", "a mutex", Whole("bytes-mutex", 1)).versus(RT_MUTEX, Report).unit(Bytes);
    t.row("bytes-rwlock", "a read/write lock", Whole("bytes-rwlock", 1))
        .versus(RWSEM, Report).unit(Bytes);
    t.row("bytes-reader", "each further reader", Each("bytes-readers", 40)).unit(Bytes);
    t.row("bytes-device", "a device mutex and its file", DeviceLockBytes).unit(Bytes);
    t.row("bytes-thread", "an attached thread", Probe::Memory(Work::ThreadBytes)).unit(Bytes);
    t.row("bytes-locking", "allocated by lock and unlock", Whole("bytes-locking", 100))
        .unit(Bytes).heading.target = Zero;
}

fn real_time_throughput(table: &mut Table) {
    for cpus in [2, 4] {
        for (name, peer, probe) in [
            ("kernel", RT_MUTEX, Probe::Whole("throughput", cpus as u32)),
            ("device", FUTEX, Probe::Throughput(cpus)),
        ] {
            let work = format!("{cpus} contending CPUs");
            let row = table.row(&format!("throughput-{name}-{cpus}"), &work, probe);
            row.versus(peer, AtLeast(1.0)).unit(PerSecond).cpus = cpus;
        }
    }
}

/// The peers take turns with ours, so they run with the module loaded too.
#[rustfmt::skip]
fn normal_throughput(t: &mut Table) {
    let mutex = |api| on_mutex(MutexWork::Race, api);
    let rwlock = |api| on_rwlock(RwLockWork::Race, api);
    for (name, work, ours, peer_name, peer, target) in [
        ("mutex", "4 normal threads", mutex(Api::C),
            PTHREAD_MUTEX, mutex(Api::Pthread), AtLeast(0.8)),
        ("futex", "4 normal threads", mutex(Api::C),
            FUTEX, mutex(Api::PiFutex), Report),
        ("rwlock", "those, 9 reads to 1 write", rwlock(Api::C),
            PTHREAD_RWLOCK, rwlock(Api::Pthread), AtLeast(0.8)),
    ] {
        t.row(&format!("memory-throughput-{name}"), work, ours)
            .against(peer_name, (Ours, peer), target).unit(PerSecond).cpus = RACE_CPUS;
    }
}

/// These peers too take turns with ours.
#[rustfmt::skip]
fn unmodified(t: &mut Table) {
    use Program::{Pair, Race, Stressor, Workload};
    let mut row = |name: &str, work, program, cpus, unit, target| {
        let probe = |launch| Probe::Unmodified(program, launch, cpus);
        t.row(&format!("run-{name}"), work, probe(Launch::RtmRun))
            .against("no rtm run", (Ours, probe(Launch::Plain)), target).unit(unit).cpus = cpus;
    };
    for (name, work) in [
        ("mutex-pair", "lock + unlock"),
        ("read-pair", "read + unlock"),
        ("write-pair", "write + unlock"),
    ] {
        row(name, work, Pair(name), 1, Nanoseconds, AtMost(1.0));
    }
    for cpus in [1, RACE_CPUS] {
        for (name, work, program) in [
            ("python", "Python, 4 threads", Workload("python", 2)),
            ("xz", "xz -T4, there and back", Workload("xz", 2)),
            ("jemalloc", "4 threads on one arena", Workload("jemalloc", 20)),
            ("stress-pthread", "stress-ng --pthread", Workload("stress_ng_pthread", 20)),
            ("stress-mutex", "stress-ng --mutex, each", Stressor("mutex")),
            ("stress-mtx", "stress-ng --mtx, each", Stressor("mtx")),
        ] {
            row(&format!("{name}-{cpus}"), work, program, cpus, Nanoseconds, AtMost(1.05));
        }
    }
    for (name, work, program) in [
        ("throughput-mutex", "4 normal threads", Race("mutex-race")),
        ("throughput-rwlock", "those, 9 reads to 1 write", Race("rwlock-race")),
    ] {
        row(name, work, program, RACE_CPUS, PerSecond, AtLeast(0.8));
    }
}
