// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The name of the variable at an address, from the symbol table in its ELF file.
//!
//! `dladdr` would miss what is not exported, and takes a lock that a deadlocked thread may hold.

use crate::layout::{FOUND_LINK_MAP_AT, FOUND_OBJECT_SIZE};
use libc::{c_char, c_int, Elf64_Ehdr, Elf64_Shdr, Elf64_Sym};
use rust_rtmutex::memory::bare::{syscall, File};
use std::ffi::CStr;
use std::mem::MaybeUninit;

/// Longer names are cut.
pub const NAME_SIZE: usize = 200;

const SHT_SYMTAB: u32 = 2;
const SHT_DYNSYM: u32 = 11;
const STT_OBJECT: u8 = 1;
/// How many symbols are read at once.
const BATCH: usize = 32;

/// The public start of `struct link_map`.
#[repr(C)]
struct LinkMap {
    bias: usize,
    path: *const c_char,
}

type FoundObject = [*const LinkMap; FOUND_OBJECT_SIZE / size_of::<usize>()];

extern "C" {
    fn _dl_find_object(address: usize, found: &mut FoundObject) -> c_int;
}

/// Gives the name, and the offset of `address` in the variable.
pub fn find(address: usize, room: &mut [u8; NAME_SIZE]) -> Option<(&[u8], usize)> {
    let (file, bias) = object_at(address)?;
    let value = address.wrapping_sub(bias) as u64;
    let header: Elf64_Ehdr = read(&file, 0)?;
    let section = |index: u32| {
        let offset = u64::from(index) * size_of::<Elf64_Shdr>() as u64;
        read::<Elf64_Shdr>(&file, header.e_shoff.wrapping_add(offset))
    };
    let sections = (0..header.e_shnum.into()).map_while(section);
    let mut tables = sections.filter(|it| matches!(it.sh_type, SHT_SYMTAB | SHT_DYNSYM));
    let (names, symbol) = tables.find_map(|it| Some((it.sh_link, search(&file, &it, value)?)))?;
    let name_at = section(names)?
        .sh_offset
        .wrapping_add(symbol.st_name.into());
    *room = read(&file, name_at)?;
    let name = room.split(|&byte| byte == 0).next()?;
    Some((name, (value - symbol.st_value) as usize))
}

/// The file that is loaded at `address`, and what has been added to its addresses.
fn object_at(address: usize) -> Option<(File, usize)> {
    let mut found: FoundObject = [std::ptr::null(); FOUND_OBJECT_SIZE / size_of::<usize>()];
    // SAFETY: It fills in `found`. The map and its path last until the object is unloaded. Nothing
    // here prevents that, but a program may not unload a lock that a thread waits for, and the
    // address was seen to be such a lock's a moment ago.
    let (path, bias) = unsafe {
        (_dl_find_object(address, &mut found) == 0).then_some(())?;
        let map = found[FOUND_LINK_MAP_AT / size_of::<usize>()].as_ref()?;
        (CStr::from_ptr(map.path), map.bias)
    };
    let path = match path.is_empty() {
        true => c"/proc/thread-self/exe",
        false => path,
    };
    Some((File::open(path, libc::O_RDONLY).ok()?, bias))
}

fn search(file: &File, table: &Elf64_Shdr, value: u64) -> Option<Elf64_Sym> {
    let (size, mut offset) = (size_of::<Elf64_Sym>() as u64, table.sh_offset);
    let mut left = table.sh_size / size;
    while left > 0 {
        let batch: [Elf64_Sym; BATCH] = read(file, offset)?;
        let mut symbols = batch.iter().take(left as usize);
        let covers = |it: &&Elf64_Sym| value.wrapping_sub(it.st_value) < it.st_size;
        if let Some(symbol) = symbols.find(|it| it.st_info & 0xf == STT_OBJECT && covers(it)) {
            return Some(*symbol);
        }
        left = left.saturating_sub(BATCH as u64);
        offset = offset.wrapping_add(BATCH as u64 * size);
    }
    None
}

/// Something for which any bytes are valid.
trait Plain {}
impl Plain for u8 {}
impl Plain for Elf64_Ehdr {}
impl Plain for Elf64_Shdr {}
impl Plain for Elf64_Sym {}
impl<T: Plain, const N: usize> Plain for [T; N] {}

/// What the file ends within is filled up with zeros.
fn read<T: Plain>(file: &File, offset: u64) -> Option<T> {
    let mut value = MaybeUninit::<T>::zeroed();
    let (to, size) = (value.as_mut_ptr() as usize, size_of::<T>());
    let arguments = [file.descriptor(), to, size, offset as usize, 0];
    // SAFETY: This only writes the value, which is `Plain`.
    unsafe { (syscall(libc::SYS_pread64, arguments).ok()? > 0).then(|| value.assume_init()) }
}
