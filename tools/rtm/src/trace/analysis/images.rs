// SPDX-License-Identifier: GPL-2.0

//! Which program or library lies at an address of a living process.

use super::symbols::Symbols;
use crate::trace::event::{now, Text, Tid, Time};
use crate::trace::procfs::Procfs;
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::rc::Rc;

/// For how long one look at a process serves, lest each of its many locks cost another.
const FRESH_FOR: Time = 50_000_000;

const FILES_KEPT_OPEN: usize = 128;

pub struct Images {
    procfs: Procfs,
    last_look: Option<Rc<Process>>,
    /// By device and inode.
    files: Vec<((u64, u64), Rc<Symbols>)>,
}

/// A process as it was at one look.
pub struct Process {
    pub pid: Tid,
    pub name: Option<Text>,
    pub seen_at: Time,
    images: Vec<Image>,
}

#[derive(Debug, PartialEq)]
struct Image {
    addresses: Range<u64>,
    first_mapping_end: u64,
    has_code: bool,
}

impl Images {
    pub fn new(procfs: Procfs) -> Self {
        let (last_look, files) = (None, Vec::new());
        Self {
            procfs,
            last_look,
            files,
        }
    }

    pub fn process(&mut self, pid: Tid) -> Rc<Process> {
        let is_fresh = |it: &Rc<Process>| it.pid == pid && now() < it.seen_at + FRESH_FOR;
        let process = self.last_look.take().filter(is_fresh).unwrap_or_else(|| {
            Rc::new(Process {
                pid,
                name: self.procfs.name_of(pid),
                images: parse(&self.procfs.read(pid, "maps").unwrap_or_default()),
                seen_at: now(),
            })
        });
        self.last_look.insert(process).clone()
    }

    pub fn forget(&mut self, pid: Tid) {
        self.last_look.take_if(|process| process.pid == pid);
    }

    /// The symbols of the image that `address` is in, and its offset there.
    pub fn find(&mut self, process: &Process, address: u64) -> Option<(Rc<Symbols>, u64)> {
        let image = (process.images.iter()).find(|it| it.addresses.contains(&address))?;
        let (start, end) = (image.addresses.start, image.first_mapping_end);
        // Unlike its path, this is the file itself, even if it is deleted or in a container.
        let path = (self.procfs).path(process.pid, &format!("map_files/{start:x}-{end:x}"));
        let metadata = fs::metadata(&path).ok().filter(|it| it.is_file())?;
        let key = (metadata.dev(), metadata.ino());
        if !self.files.iter().any(|(it, _)| *it == key) {
            self.files.retain(|(_, it)| Rc::strong_count(it) > 1);
            if self.files.len() < FILES_KEPT_OPEN {
                let symbols = Symbols::new(File::open(path).ok()?);
                self.files.push((key, Rc::new(symbols)));
            }
        }
        let (_, symbols) = self.files.iter().find(|(it, _)| *it == key)?;
        Some((symbols.clone(), address - start))
    }
}

/// An image is a run of mappings of one file, from its first byte and with code among them, and the
/// anonymous mapping right behind, which has the zeroed variables.
fn parse(maps: &str) -> Vec<Image> {
    let mut images: Vec<Image> = Vec::new();
    let mut file_of_run = None;
    for line in maps.lines() {
        let words: Vec<_> = line.splitn(6, ' ').collect();
        let [addresses, access, offset, device, inode, ..] = words[..] else {
            continue;
        };
        let hex = |digits| u64::from_str_radix(digits, 16).unwrap_or(0);
        let (start, end) = addresses.split_once('-').unwrap_or_default();
        let (start, end, has_code) = (hex(start), hex(end), access.contains('x'));
        let file = (inode != "0").then_some((device, inode));
        match images.last_mut().filter(|_| file_of_run.is_some()) {
            Some(image) if file == file_of_run => {
                image.addresses.end = end;
                image.has_code |= has_code;
                continue;
            }
            Some(image) if file.is_none() && start == image.addresses.end => {
                image.addresses.end = end
            }
            _ => {}
        }
        file_of_run = file.filter(|_| hex(offset) == 0);
        if file_of_run.is_some() {
            images.push(Image {
                addresses: start..end,
                first_mapping_end: end,
                has_code,
            });
        }
    }
    images.retain(|image| image.has_code);
    images
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_has_code_and_ends_with_its_zeroed_variables() {
        let maps = "1000-2000 r--p 00000000 00:02 7    /bin/a program\n\
                    2000-3000 r-xp 00001000 00:02 7    /bin/a program\n\
                    4000-5000 rw-p 00002000 00:02 7    /bin/a program\n\
                    5000-6000 rw-p 00000000 00:00 0 \n\
                    6000-7000 rw-p 00000000 00:00 0    [heap]\n\
                    8000-9000 r--p 00000000 00:02 8    /data\n\
                    9000-a000 rw-p 00000000 00:00 0 \n";
        let image = Image {
            addresses: 0x1000..0x6000,
            first_mapping_end: 0x2000,
            has_code: true,
        };
        assert_eq!(parse(maps), [image]);
    }
}
