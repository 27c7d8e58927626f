// SPDX-License-Identifier: GPL-2.0

//! Writes the man pages and completions of `rtm` into a folder, laid out as under `/usr/share`.

mod completions;
mod pages;

use anyhow::{Context, Result};
use clap::CommandFactory;
use rtm::cli::Cli;
use std::path::PathBuf;
use std::{env, fs};

/// A path in the folder, and its text.
type File = (String, String);

fn main() -> Result<()> {
    let folder = PathBuf::from(env::args_os().nth(1).context("usage: manual FOLDER")?);
    let mut files = pages::all(Cli::command())?;
    files.extend(completions::all(&Cli::command())?);
    for (path, text) in files {
        let path = folder.join(path);
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.and_then(|()| fs::write(&path, text))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
