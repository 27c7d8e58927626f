// SPDX-License-Identifier: GPL-2.0

//! Finds the program, and judges what the kernel would really start for it.

use super::format::Format;
use super::{privilege, Refusal, Status};
use anyhow::anyhow;
use rustix::fs::{accessat, Access, AtFlags, CWD};
use std::env::{self, consts::ARCH};
use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// What `execvp` uses without a `PATH`, and for a file of no known format.
const DEFAULT_PATH: &str = "/bin:/usr/bin";
const DEFAULT_INTERPRETER: &str = "/bin/sh";

/// More scripts in a row than this are taken for a loop. The kernel allows five.
const MAX_SCRIPTS: usize = 8;

/// Looks for `name` as a shell would. The result has a slash in it.
pub fn find(name: &OsStr) -> Result<PathBuf, Refusal> {
    if name.as_bytes().contains(&b'/') {
        return Ok(name.into());
    }
    let folders = env::var_os("PATH").unwrap_or(DEFAULT_PATH.into());
    // An empty entry is the current folder.
    let paths = env::split_paths(&folders).map(|folder| Path::new(".").join(folder).join(name));
    let files: Vec<_> = paths.filter(|path| path.is_file()).collect();
    let executable = files.iter().find(|file| check_executable(file).is_ok());
    executable.or(files.first()).cloned().ok_or_else(|| {
        Status::NotFound.because(anyhow!("there is no {name:?} in PATH; give its path"))
    })
}

/// Refuses a program that would not start, or not with our library.
pub fn check(program: &Path) -> Result<(), Refusal> {
    let mut current = program.to_owned();
    for scripts in 0..=MAX_SCRIPTS {
        match check_one(&current) {
            Ok(None) => return Ok(()),
            Ok(Some(interpreter)) => current = interpreter,
            Err(refusal) if scripts == 0 => return Err(refusal),
            Err(Refusal { status, reason }) => {
                let script = format!("the interpreter of the script {program:?} will not do");
                return Err(status.because(reason.context(script)));
            }
        }
    }
    let reason = anyhow!("the #! lines from {program:?} on lead in a circle");
    Err(Status::NotExecutable.because(reason))
}

/// Returns the interpreter, if `path` is a script.
fn check_one(path: &Path) -> Result<Option<PathBuf>, Refusal> {
    check_executable(path)?;
    let Ok(file) = File::open(path) else {
        privilege::check(path)?;
        // What a closed pipe means is for the program to decide.
        let _ = crate::output::note(format_args!(
            "rtm: cannot read {path:?}, so cannot tell whether it will load our library"
        ));
        return Ok(None);
    };
    let format = Format::of(&file).map_err(|reason| {
        Status::NotExecutable.because(reason.context(format!("{path:?} is not a valid program")))
    })?;
    let obstacle = match format {
        Format::Script {
            interpreter,
            argument,
        } => return follow(interpreter, &argument),
        Format::Unknown => return Ok(Some(DEFAULT_INTERPRETER.into())),
        Format::Static => "is linked statically, so it loads no library; link it dynamically, or \
             if it only starts another program, put `rtm run` before that one"
            .into(),
        Format::Bits32 => {
            format!("is a 32-bit program, and our library is not; build it for {ARCH}")
        }
        Format::OtherMachine => format!("is for another architecture; build it for {ARCH}"),
        Format::Dynamic { loader, .. } if !is_glibcs(&loader) => {
            format!("has the loader {loader:?}, and our library needs glibc; build it with glibc")
        }
        Format::Dynamic { loader, .. } if !loader.exists() => {
            let reason = anyhow!("{path:?} needs the loader {loader:?}; install that");
            return Err(Status::NotFound.because(reason));
        }
        Format::Dynamic {
            needs_tsan: true, ..
        } => "uses ThreadSanitizer, from which our library would hide its locks; \
             run it by itself, or build it without -fsanitize=thread"
            .into(),
        Format::Dynamic { .. } | Format::Library => {
            privilege::check(path)?;
            return Ok(None);
        }
    };
    Err(anyhow!("{path:?} {obstacle}").into())
}

fn check_executable(path: &Path) -> Result<(), Refusal> {
    accessat(CWD, path, Access::EXEC_OK, AtFlags::EACCESS)
        .map_err(|errno| Refusal::cannot_execute(path, errno.into()))?;
    match path.is_file() {
        true => Ok(()),
        false => Err(Status::NotExecutable.because(anyhow!("{path:?} is not a file"))),
    }
}

fn is_glibcs(loader: &Path) -> bool {
    loader
        .file_name()
        .is_some_and(|name| name.as_bytes().starts_with(b"ld-linux"))
}

/// In `#!/usr/bin/env python3`, it is Python that matters.
fn follow(interpreter: PathBuf, argument: &OsStr) -> Result<Option<PathBuf>, Refusal> {
    let is_env = interpreter.ends_with("env") && check_executable(&interpreter).is_ok();
    match command_of_env(argument).filter(|_| is_env) {
        Some(command) => find(command.as_ref()).map(Some),
        None => Ok(Some(interpreter)),
    }
}

/// Gives up at any option but `-S`, at an assignment, which may be to `PATH`, and at quoting.
fn command_of_env(argument: &OsStr) -> Option<&str> {
    let argument = argument.to_str()?;
    let words = argument.strip_prefix("-S").unwrap_or(argument);
    let first = words.split_ascii_whitespace().next()?;
    (!first.starts_with('-') && !first.contains(['=', '$', '\\', '"', '\''])).then_some(first)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn env_is_followed_only_where_its_command_is_plain() {
        for argument in ["python3", "-S python3 -u", "-Spython3"] {
            assert_eq!(command_of_env(argument.as_ref()), Some("python3"));
        }
        for argument in [
            "",
            "-S",
            "-S -i python3",
            "-S PATH=/opt python3",
            "-S ${HOME}/python3",
        ] {
            assert_eq!(command_of_env(argument.as_ref()), None);
        }
    }
}
