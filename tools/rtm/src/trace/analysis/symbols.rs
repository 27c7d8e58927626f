// SPDX-License-Identifier: GPL-2.0

//! The names of the variables in a program or a shared library.

use crate::trace::event::{raw_text, Text};
use elf::abi::{PT_LOAD, SHT_DYNSYM, SHT_SYMTAB, STT_OBJECT};
use elf::endian::AnyEndian;
use elf::ElfStream;
use std::cell::OnceCell;
use std::fs::File;
use std::ops::Range;

/// Any user may have made the file, and its headers decide how much is allocated.
const LARGEST_FILE: u64 = 512 << 20;
const LARGEST_TABLE: u64 = 32 << 20;
const LONGEST_NAME: usize = 256;

/// An open file outlives the process that ran it, so its table is read only when it is needed.
pub struct Symbols {
    file: File,
    table: OnceCell<Option<Table>>,
}

struct Table {
    variables: Vec<Variable>,
    /// Each ends with a NUL.
    names: Vec<u8>,
}

struct Variable {
    /// From where the file's first byte is mapped.
    place: Range<u64>,
    name_offset: usize,
}

impl Symbols {
    pub fn new(file: File) -> Self {
        let table = OnceCell::new();
        Self { file, table }
    }

    /// `name`, or `name+0x8`, for what lies `offset` bytes after the file's first in memory.
    pub fn name_at(&self, offset: u64) -> Option<Text> {
        let Table { variables, names } = self.table.get_or_init(|| read(&self.file)).as_ref()?;
        let variable = variables.iter().find(|it| it.place.contains(&offset))?;
        let bytes = names.get(variable.name_offset..)?.iter().copied();
        let symbol: Vec<_> = bytes.take(LONGEST_NAME).take_while(|&it| it != 0).collect();
        let mut name = demangle(&symbol).unwrap_or(symbol);
        if offset > variable.place.start {
            name.extend(format!("+{:#x}", offset - variable.place.start).bytes());
        }
        Some(raw_text(&name))
    }
}

fn read(file: &File) -> Option<Table> {
    if file.metadata().ok()?.len() > LARGEST_FILE {
        return None;
    }
    let mut elf = ElfStream::<AnyEndian, _>::open_stream(file).ok()?;
    let first = elf.segments().iter().find(|it| it.p_type == PT_LOAD)?;
    let origin = first.p_vaddr.checked_sub(first.p_offset)?;

    let sections = elf.section_headers();
    let of_type = |wanted| sections.iter().find(|it| it.sh_type == wanted);
    let symbols = *of_type(SHT_SYMTAB).or(of_type(SHT_DYNSYM))?;
    let names = *sections.get(symbols.sh_link as usize)?;
    if symbols.sh_size.max(names.sh_size) > LARGEST_TABLE {
        return None;
    }
    let names = elf.section_data(&names).ok()?.0.to_vec();
    let tables = match symbols.sh_type {
        SHT_SYMTAB => elf.symbol_table(),
        _ => elf.dynamic_symbol_table(),
    };
    let (symbols, _) = tables.ok()??;
    let variables = symbols.iter().filter(|it| it.st_symtype() == STT_OBJECT);
    let variables = variables.filter_map(|symbol| {
        let start = symbol.st_value.checked_sub(origin)?;
        Some(Variable {
            place: start..start.checked_add(symbol.st_size)?,
            name_offset: symbol.st_name as usize,
        })
    });
    let variables = variables.collect();
    Some(Table { variables, names })
}

/// Decodes the C++ or Rust name of a variable in plain namespaces. Others are left to `c++filt`.
fn demangle(symbol: &[u8]) -> Option<Vec<u8>> {
    let name = std::str::from_utf8(symbol).ok()?.strip_prefix("_Z")?;
    let mut rest = match name.strip_prefix('N') {
        Some(nested) => nested.strip_suffix('E')?,
        None => name,
    };
    let mut path = Vec::new();
    while !rest.is_empty() {
        // `L` marks a static variable.
        rest = rest.strip_prefix('L').unwrap_or(rest);
        let (length, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
        let (part, after) = after.split_at_checked(length.parse().ok()?)?;
        rest = after;
        let is_hash = |digits: &str| digits.len() == 16 && u64::from_str_radix(digits, 16).is_ok();
        if part != "_GLOBAL__N_1" && !part.strip_prefix('h').is_some_and(is_hash) {
            path.push(part);
        }
    }
    (!path.is_empty()).then(|| path.join("::").into_bytes())
}

#[cfg(test)]
mod tests {
    use super::{demangle, read, LARGEST_FILE};
    use rustix::fs::{memfd_create, MemfdFlags};
    use std::fs::File;
    use std::io;

    #[test]
    fn a_huge_file_is_not_read() {
        let mut copy = File::from(memfd_create("program", MemfdFlags::CLOEXEC).unwrap());
        io::copy(&mut File::open("/bin/bash").unwrap(), &mut copy).unwrap();
        assert!(!read(&copy).unwrap().variables.is_empty());
        copy.set_len(LARGEST_FILE + 1).unwrap();
        assert!(read(&copy).is_none());
    }

    #[test]
    fn plain_names_are_demangled_and_others_left_alone() {
        for (symbol, name) in [
            ("_ZL5table", Some("table")),
            ("_ZN5motorL4lockE", Some("motor::lock")),
            ("_ZN12_GLOBAL__N_15queueE", Some("queue")),
            ("_ZN3app5STATE17h0123456789abcdefE", Some("app::STATE")),
            ("_ZZ4mainE4lock", None),
            ("_ZN4PoolIiE4lockE", None),
            ("_ZL9short", None),
            ("_Z", None),
            ("accounts", None),
        ] {
            assert_eq!(demangle(symbol.as_bytes()), name.map(Vec::from), "{symbol}");
        }
    }
}
