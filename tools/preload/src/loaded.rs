// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The files that the dynamic linker has loaded. Nothing here takes its lock, or allocates.

use crate::layout::{FOUND_LINK_MAP_AT, FOUND_OBJECT_SIZE};
use libc::{c_char, c_int, Elf64_Ehdr, Elf64_Phdr};
use std::ffi::CStr;
use std::iter::successors;
use std::ops::Range;

/// `Elf64_Dyn`. Tag 0 ends the list.
#[repr(C)]
struct Dynamic {
    tag: u64,
    value: usize,
}

/// The public start of `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    path: *const c_char,
    dynamic: *const Dynamic,
    next: *const LinkMap,
    previous: *const LinkMap,
}

/// `struct dl_find_object`.
type Found = [usize; FOUND_OBJECT_SIZE / size_of::<usize>()];
const FOUND_START: usize = 1;
const FOUND_LINK_MAP: usize = FOUND_LINK_MAP_AT / size_of::<usize>();

extern "C" {
    fn _dl_find_object(address: usize, found: &mut Found) -> c_int;
}

fn find(address: usize) -> Option<Found> {
    let mut found = Found::default();
    // SAFETY: The call only fills in `found`, and accepts any address.
    (unsafe { _dl_find_object(address, &mut found) } == 0).then_some(found)
}

/// The program or a library. Whoever makes one vouches that the file stays loaded meanwhile.
#[derive(Clone, Copy, PartialEq)]
pub struct Object(*const LinkMap);

impl Object {
    /// # Safety
    ///
    /// The file at `address` stays loaded while the result, or anything got from it, is in use.
    pub unsafe fn at(address: usize) -> Option<Self> {
        Self::of(find(address)?[FOUND_LINK_MAP] as *const LinkMap)
    }

    fn of(map: *const LinkMap) -> Option<Self> {
        (!map.is_null()).then_some(Self(map))
    }

    pub fn ours() -> Option<Self> {
        // SAFETY: The address is in this library, which is running.
        unsafe { Self::at(find as *const () as usize) }
    }

    /// Every file of our namespace. Those of the program's start are in the order of a symbol search.
    ///
    /// # Safety
    ///
    /// No file is loaded or unloaded while the results are in use.
    pub unsafe fn all() -> impl Iterator<Item = Self> {
        // SAFETY: The caller vouches that the list does not change.
        let previous = |it: &Self| Self::of(unsafe { (*it.0).previous });
        // SAFETY: As above.
        let next = |it: &Self| Self::of(unsafe { (*it.0).next });
        successors(successors(Self::ours(), previous).last(), next)
    }

    /// What has been added to the file's addresses.
    pub fn bias(self) -> usize {
        // SAFETY: The map lasts as long as its file is loaded.
        unsafe { (*self.0).bias }
    }

    /// The program's path is empty.
    pub fn path(&self) -> &CStr {
        // SAFETY: The map and its path last as long as the file is loaded.
        unsafe { CStr::from_ptr((*self.0).path) }
    }

    fn dynamic(self) -> *const Dynamic {
        // SAFETY: The map lasts as long as its file is loaded.
        unsafe { (*self.0).dynamic }
    }

    /// The value of an entry in the dynamic section.
    #[inline(never)]
    pub fn value(self, tag: u64) -> Option<usize> {
        let mut next = self.dynamic();
        // SAFETY: The section is loaded, and the walk stops at its last entry.
        while let Some(entry) = unsafe { next.as_ref() }.filter(|it| it.tag != 0) {
            if entry.tag == tag {
                return Some(entry.value);
            }
            next = next.wrapping_add(1);
        }
        None
    }

    /// Where an entry points. The dynamic linker adds the bias to some entries and not to others, by
    /// tag and architecture, so this takes the reading that lies nearer to the section itself.
    pub fn table<T>(self, tag: u64) -> Option<*const T> {
        let value = self.value(tag)?;
        let readings = [value, value.wrapping_add(self.bias())].into_iter();
        let nearer = readings.min_by_key(|it| it.abs_diff(self.dynamic() as usize))?;
        Some(nearer as *const T)
    }

    /// The addresses of the segment that contains `address`, and its `PF_*` flags.
    pub fn segment_at(self, address: usize) -> Option<(Range<usize>, u32)> {
        let start = find(self.dynamic() as usize)?[FOUND_START];
        // SAFETY: The first page of a loaded file is mapped, and is larger than the header.
        let header = unsafe { &*(start as *const Elf64_Ehdr) };
        if !header.e_ident.starts_with(b"\x7fELF") {
            return None;
        }
        let first = start.wrapping_add(header.e_phoff as usize) as *const Elf64_Phdr;
        // SAFETY: The linker puts the program headers in the segment that has the file's header.
        let headers = unsafe { std::slice::from_raw_parts(first, header.e_phnum.into()) };
        let mut segments = headers.iter().filter(|it| it.p_type == libc::PT_LOAD);
        segments.find_map(|it| {
            let start = self.bias().wrapping_add(it.p_vaddr as usize);
            let range = start..start.wrapping_add(it.p_memsz as usize);
            range.contains(&address).then_some((range, it.p_flags))
        })
    }
}
