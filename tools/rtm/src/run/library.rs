// SPDX-License-Identifier: GPL-2.0

//! Finds librtm-preload.so, and names it to the loader.

use super::format::Format;
use anyhow::{ensure, Context, Result};
use rustix::fs::{statvfs, StatVfsMountFlags};
use std::env::{self, consts::ARCH};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{self, Path, PathBuf};

const NAME: &str = "librtm-preload.so";

/// `LD_PRELOAD` is split at these, and has no quoting.
const SEPARATORS: &[u8] = b" :";

/// Returns an absolute path that the loader will accept.
pub fn find() -> Result<PathBuf> {
    let library = match env::var_os("RTM_PRELOAD").filter(|named| !named.is_empty()) {
        Some(named) => path::absolute(named)?,
        None => search()?,
    };
    check(&library).with_context(|| {
        format!("cannot preload {library:?}; set RTM_PRELOAD to the path of a usable {NAME}")
    })?;
    Ok(library)
}

fn search() -> Result<PathBuf> {
    let folders = usual_folders();
    let mut paths = folders.iter().map(|folder| folder.join(NAME));
    paths.find(|path| path.exists()).with_context(|| {
        format!(
            "there is no {NAME} in {folders:?}; install the package, or build it with `make lib` \
             and set RTM_PRELOAD to its path"
        )
    })
}

/// Those near rtm come first, so that it gets the library that it was built or installed with.
fn usual_folders() -> Vec<PathBuf> {
    let rtm = env::current_exe().unwrap_or_default();
    let mut above = rtm.ancestors().skip(1);
    let (beside, prefix) = (above.next(), above.next());
    let prefixes = prefix
        .into_iter()
        .chain(["/usr/local", "/usr"].map(Path::new));

    let mut folders = Vec::from_iter(
        beside
            .into_iter()
            .flat_map(|it| [it.into(), it.join("lib")]),
    );
    for lib in prefixes.map(|prefix| prefix.join("lib")) {
        if !folders.contains(&lib) {
            folders.extend([lib.join(format!("{ARCH}-linux-gnu")), lib]);
        }
    }
    folders
}

fn check(library: &Path) -> Result<()> {
    ensure!(library.metadata()?.is_file(), "it is not a file");
    let format = Format::of(&File::open(library)?)?;
    ensure!(
        format == Format::Library,
        "it is not a shared library for {ARCH}"
    );
    let noexec = statvfs(library)?.f_flag.contains(StatVfsMountFlags::NOEXEC);
    ensure!(!noexec, "its file system is mounted `noexec`");
    // The loader expands `$LIB` and the like.
    let is_special = |byte| SEPARATORS.contains(byte) || *byte == b'$';
    ensure!(
        !library.as_os_str().as_bytes().iter().any(is_special),
        "LD_PRELOAD cannot express a path with a space, a colon or a `$`; a symbolic link from a \
         plainer path will do"
    );
    Ok(())
}

/// Ours goes last: a sanitizer must be first, and a library that wraps pthread's calls then wraps
/// ours. It replaces any copy that an outer `rtm run` has added.
pub fn add_to(preloaded: &OsStr, library: &Path) -> OsString {
    let library = library.as_os_str().as_bytes();
    let is_ours = |entry| entry == library || Path::new(OsStr::from_bytes(entry)).ends_with(NAME);
    let entries = preloaded.as_bytes().split(|byte| SEPARATORS.contains(byte));
    let others = entries.filter(|&entry| !entry.is_empty() && !is_ours(entry));
    OsString::from_vec(Vec::from_iter(others.chain([library])).join(&b':'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_library_is_preloaded_last_and_once() {
        for (before, after) in [
            ("", "/ours.so"),
            ("a.so /b.so:", "a.so:/b.so:/ours.so"),
            ("/ours.so:a.so:/old/librtm-preload.so", "a.so:/ours.so"),
        ] {
            assert_eq!(add_to(before.as_ref(), "/ours.so".as_ref()), after);
        }
    }
}
