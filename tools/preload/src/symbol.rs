// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The name of the variable at an address, from the symbol table in its ELF file.
//!
//! `dladdr` would miss what is not exported, and takes a lock that a deadlocked thread may hold.

use crate::loaded::Object;
use libc::{Elf64_Ehdr, Elf64_Shdr, Elf64_Sym};
use rust_rtmutex::memory::bare::{syscall, File};

/// Longer names are cut.
const NAME_SIZE: usize = 200;

const SHT_SYMTAB: u32 = 2;
const SHT_DYNSYM: u32 = 11;
const STT_OBJECT: u8 = 1;
/// How many symbols are read at once.
const BATCH: usize = 32;

/// Room for `find` to work in.
pub struct Room {
    header: Elf64_Ehdr,
    section: Elf64_Shdr,
    batch: [Elf64_Sym; BATCH],
    name: [u8; NAME_SIZE],
}

impl Room {
    pub const EMPTY: Self = {
        // SAFETY: Every field is `Plain`.
        unsafe { std::mem::zeroed() }
    };

    fn read_section(&mut self, file: &File, index: u32) -> Option<()> {
        let offset = u64::from(index) * size_of::<Elf64_Shdr>() as u64;
        let offset = self.header.e_shoff.wrapping_add(offset);
        read(file, offset, &mut self.section)
    }

    /// Looks in the section that was read last.
    fn search(&mut self, file: &File, value: u64) -> Option<Elf64_Sym> {
        matches!(self.section.sh_type, SHT_SYMTAB | SHT_DYNSYM).then_some(())?;
        let (size, mut offset) = (size_of::<Elf64_Sym>() as u64, self.section.sh_offset);
        let mut left = self.section.sh_size / size;
        while left > 0 {
            read(file, offset, &mut self.batch)?;
            let mut symbols = self.batch.iter().take(left as usize);
            let covers = |it: &&Elf64_Sym| value.wrapping_sub(it.st_value) < it.st_size;
            if let Some(symbol) = symbols.find(|it| it.st_info & 0xf == STT_OBJECT && covers(it)) {
                return Some(*symbol);
            }
            left = left.saturating_sub(BATCH as u64);
            offset = offset.wrapping_add(BATCH as u64 * size);
        }
        None
    }
}

/// Gives the name, and the offset of `address` in the variable.
#[inline(never)]
pub fn find(address: usize, room: &mut Room) -> Option<(&[u8], usize)> {
    let (file, bias) = object_at(address)?;
    let value = address.wrapping_sub(bias) as u64;
    read(&file, 0, &mut room.header)?;
    let symbol = (0..room.header.e_shnum.into()).find_map(|index| {
        room.read_section(&file, index)?;
        room.search(&file, value)
    })?;
    room.read_section(&file, room.section.sh_link)?;
    let name_at = room.section.sh_offset.wrapping_add(symbol.st_name.into());
    read(&file, name_at, &mut room.name)?;
    let name = room.name.split(|&byte| byte == 0).next()?;
    Some((name, (value - symbol.st_value) as usize))
}

/// The file that is loaded at `address`, and what has been added to its addresses.
fn object_at(address: usize) -> Option<(File, usize)> {
    // SAFETY: Nothing here keeps the file loaded, but a program may not unload a lock that a thread
    // waits for, and the address was seen to be such a lock's a moment ago.
    let object = unsafe { Object::at(address) }?;
    let path = match object.path() {
        path if path.is_empty() => c"/proc/thread-self/exe",
        path => path,
    };
    Some((File::open(path, libc::O_RDONLY).ok()?, object.bias()))
}

/// Something for which any bytes are valid.
trait Plain {}
impl Plain for u8 {}
impl Plain for Elf64_Ehdr {}
impl Plain for Elf64_Shdr {}
impl Plain for Elf64_Sym {}
impl<T: Plain, const N: usize> Plain for [T; N] {}

/// What the file ends within is filled up with zeros.
fn read<T: Plain>(file: &File, offset: u64, value: &mut T) -> Option<()> {
    let (to, size) = (std::ptr::from_mut(value), size_of::<T>());
    let arguments = [file.descriptor(), to as usize, size, offset as usize, 0];
    // SAFETY: Both only write the value, which is `Plain`.
    unsafe {
        to.write_bytes(0, 1);
        (syscall(libc::SYS_pread64, arguments).ok()? > 0).then_some(())
    }
}
