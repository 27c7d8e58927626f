// SPDX-License-Identifier: GPL-2.0

//! Loads and unloads the modules, so that peers are measured on a kernel without ours.

use anyhow::{bail, ensure, Context, Result};
use std::ffi::CString;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

const LOCKS: &str = "rust_rtmutex";
const HARNESS: &str = "rtm_bench";
const OUR_SIDE: &str = "rtm_bench_ours";

/// Keeps the harness loaded. Dropping it leaves `rust_rtmutex` loaded if it was found so.
pub struct Modules {
    folder: PathBuf,
    locks_were_loaded: bool,
}

impl Modules {
    pub fn open(folder: &Path) -> Result<Self> {
        for name in [LOCKS, HARNESS, OUR_SIDE] {
            ensure!(
                file_of(folder, name).is_file(),
                "no {name}.ko in {}; build the module and selftests/bench for this kernel, and \
                 name their folder with --modules (see docs/benchmarks.md)",
                folder.display()
            );
        }
        let modules = Self {
            folder: folder.to_owned(),
            locks_were_loaded: is_loaded(LOCKS),
        };
        modules.load(HARNESS)?;
        Ok(modules)
    }

    pub fn load_ours(&self) -> Result<()> {
        self.load(LOCKS)?;
        self.load(OUR_SIDE)
    }

    pub fn unload_ours(&self) -> Result<()> {
        unload(OUR_SIDE)?;
        unload(LOCKS)
    }

    fn load(&self, name: &str) -> Result<()> {
        if is_loaded(name) {
            return Ok(());
        }
        let path = file_of(&self.folder, name);
        let file = File::open(&path).with_context(|| format!("cannot open {}", path.display()))?;
        // SAFETY: The call only reads the file and the empty string of parameters.
        let status =
            unsafe { libc::syscall(libc::SYS_finit_module, file.as_raw_fd(), c"".as_ptr(), 0) };
        check(status).with_context(|| format!("cannot load {}", path.display()))
    }

    fn restore(&self) -> Result<()> {
        unload(OUR_SIDE)?;
        unload(HARNESS)?;
        match self.locks_were_loaded {
            true => self.load(LOCKS),
            false => unload(LOCKS),
        }
    }
}

impl Drop for Modules {
    fn drop(&mut self) {
        if let Err(error) = self.restore() {
            crate::output::complain(&error);
        }
    }
}

fn file_of(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}.ko"))
}

fn is_loaded(name: &str) -> bool {
    Path::new("/sys/module").join(name).exists()
}

fn unload(name: &str) -> Result<()> {
    if !is_loaded(name) {
        return Ok(());
    }
    let c_name = CString::new(name)?;
    // SAFETY: The call only reads the name.
    let status =
        unsafe { libc::syscall(libc::SYS_delete_module, c_name.as_ptr(), libc::O_NONBLOCK) };
    check(status).with_context(|| format!("cannot unload {name}"))
}

fn check(status: libc::c_long) -> Result<()> {
    let error = io::Error::last_os_error();
    match error.raw_os_error() {
        _ if status == 0 => Ok(()),
        Some(libc::EPERM) => bail!("not permitted; run as root"),
        Some(libc::EWOULDBLOCK) => bail!("it is in use; stop the programs and modules that use it"),
        _ => bail!("{error}; dmesg may say more"),
    }
}
