// SPDX-License-Identifier: GPL-2.0

//! A thermostat whose limit is read often and changed seldom, and which counts its alarms.

use kernel::prelude::*;
use kernel::time::Delta;
use rust_rtmutex::{new_rt_mutex, new_rt_rwlock, ReaderLimit};
use rust_rtmutex::{RtCondVar, RtMutex, RtRwLock, RtWriteGuard};

module! {
    type: Sample,
    name: "rtm_sample_rust",
    authors: ["The rust_rtmutex developers"],
    description: "Sample use of rust_rtmutex from Rust",
    license: "GPL",
}

#[pin_data]
struct Thermostat {
    #[pin]
    limit: RtRwLock<i32>,
    #[pin]
    alarms: RtMutex<u64>,
    alarm_raised: RtCondVar,
}

impl Thermostat {
    fn new(limit: i32) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            limit <- new_rt_rwlock!(limit, ReaderLimit::Cpus, "Thermostat::limit"),
            alarms <- new_rt_mutex!(0, "Thermostat::alarms"),
            alarm_raised: RtCondVar::new(),
        })
    }

    /// For a real-time caller: it boosts a writer that is in its way, and gives up after 1 ms.
    fn measure(&self, degrees: i32) -> Result {
        let limit = self.limit.read_timeout(Delta::from_millis(1))?;
        if degrees > *limit {
            *self.alarms.lock()? += 1;
            self.alarm_raised.notify_all();
        }
        Ok(())
    }

    /// Waits up to 1 ms for another alarm, and gives the count. No wake-up is spurious.
    fn watch(&self) -> Result<u64> {
        let (alarms, limit) = (self.alarms.lock()?, Delta::from_millis(1));
        let (alarms, _) = self.alarm_raised.wait_timeout(alarms, limit)?;
        Ok(*alarms)
    }

    fn set_limit(&self, degrees: i32) -> Result {
        let mut limit = self.limit.write_killable()?;
        *limit = degrees;
        // Readers need not wait for the log, and the next writer's line comes after ours.
        let limit = RtWriteGuard::downgrade(limit);
        pr_info!("the limit is {}\n", *limit);
        Ok(())
    }
}

struct Sample(Pin<KBox<Thermostat>>);

impl kernel::Module for Sample {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let sample = Self(KBox::pin_init(Thermostat::new(90), GFP_KERNEL)?);
        let thermostat = &sample.0;
        thermostat.set_limit(70)?;
        for degrees in [65, 75, 85] {
            thermostat.measure(degrees)?;
        }
        pr_info!("{} alarms\n", thermostat.watch()?);
        Ok(sample)
    }
}
