// SPDX-License-Identifier: GPL-2.0

//! What a file is, to the kernel and the loader.

use anyhow::{ensure, Context, Result};
use elf::abi::{self, EI_NIDENT, ET_DYN, ET_EXEC, PT_DYNAMIC, PT_INTERP};
use elf::dynamic::{Dyn, DynamicTable};
use elf::endian::AnyEndian;
use elf::file::{parse_ident, Class, FileHeader};
use elf::segment::SegmentTable;
use std::ffi::{CStr, OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::{ffi::OsStrExt, fs::FileExt};
use std::path::PathBuf;

/// How much of a file the kernel reads to tell its format, and so of a `#!` line.
const HEAD_BYTES: u64 = 256;

/// No part that is read here comes near this size, unless the file is damaged.
const MAX_PART_BYTES: u64 = 1 << 20;

#[cfg(target_arch = "x86_64")]
const OUR_MACHINE: u16 = abi::EM_X86_64;
#[cfg(target_arch = "aarch64")]
const OUR_MACHINE: u16 = abi::EM_AARCH64;
#[cfg(target_arch = "riscv64")]
const OUR_MACHINE: u16 = abi::EM_RISCV;
#[cfg(target_arch = "loongarch64")]
const OUR_MACHINE: u16 = abi::EM_LOONGARCH;

#[derive(Debug, PartialEq)]
pub enum Format {
    Dynamic {
        loader: PathBuf,
        /// Whether it needs ThreadSanitizer's shared library.
        needs_tsan: bool,
    },
    Static,
    /// A shared library. The loader is one, and can be run as a program.
    Library,
    Bits32,
    OtherMachine,
    Script {
        interpreter: PathBuf,
        argument: OsString,
    },
    Unknown,
}

impl Format {
    pub fn of(file: &File) -> Result<Self> {
        let mut head = Vec::new();
        file.take(HEAD_BYTES).read_to_end(&mut head)?;
        if head.starts_with(&abi::ELFMAGIC) {
            return Self::of_elf(file, &head);
        }
        Ok(head
            .strip_prefix(b"#!")
            .map_or(Self::Unknown, Self::of_script))
    }

    fn of_script(text: &[u8]) -> Self {
        let is_blank = |byte: &u8| b" \t".contains(byte);
        let line = text
            .split(|byte| b"\n\0".contains(byte))
            .next()
            .unwrap_or(text);
        // Not `trim_ascii`: to the kernel, a carriage return is part of the name.
        let Some(start) = line.iter().position(|byte| !is_blank(byte)) else {
            return Self::Unknown;
        };
        let mut words = line[start..].splitn(2, is_blank);
        let mut next = || words.next().unwrap_or_default();
        Self::Script {
            interpreter: OsStr::from_bytes(next()).into(),
            argument: OsStr::from_bytes(next().trim_ascii()).into(),
        }
    }

    /// Reads no section headers, which a program can run without.
    fn of_elf(file: &File, head: &[u8]) -> Result<Self> {
        let (ident, tail) = head
            .split_at_checked(EI_NIDENT)
            .context("it is cut short")?;
        let header = FileHeader::parse_tail(parse_ident::<AnyEndian>(ident)?, tail)?;
        let (endian, class) = (header.endianness, header.class);
        ensure!(
            [ET_EXEC, ET_DYN].contains(&header.e_type),
            "it has not been linked"
        );
        if class == Class::ELF32 {
            return Ok(Self::Bits32);
        } else if header.e_machine != OUR_MACHINE {
            return Ok(Self::OtherMachine);
        }

        let size = u64::from(header.e_phnum) * u64::from(header.e_phentsize);
        let table = read_part(file, header.e_phoff, size)?;
        let segment = |kind| {
            let mut segments = SegmentTable::new(endian, class, &table).iter();
            let found = segments.find(|segment| segment.p_type == kind);
            found
                .map(|it| read_part(file, it.p_offset, it.p_filesz))
                .transpose()
        };
        let tags = segment(PT_DYNAMIC)?.unwrap_or_default();
        let tags = DynamicTable::new(endian, class, &tags);
        if let Some(name) = segment(PT_INTERP)? {
            let loader = OsStr::from_bytes(CStr::from_bytes_until_nul(&name)?.to_bytes()).into();
            let segments = SegmentTable::new(endian, class, &table);
            let needs_tsan = needs(file, &segments, &tags, b"libtsan.so");
            return Ok(Self::Dynamic { loader, needs_tsan });
        } else if header.e_type == ET_EXEC {
            return Ok(Self::Static);
        }
        let is_pie =
            |tag: Dyn| tag.d_tag == abi::DT_FLAGS_1 && tag.d_val() & abi::DF_1_PIE as u64 != 0;
        Ok(if tags.iter().any(is_pie) {
            Self::Static
        } else {
            Self::Library
        })
    }
}

/// Whether the name of a library that the program needs begins with `prefix`.
fn needs(
    file: &File,
    segments: &SegmentTable<AnyEndian>,
    tags: &DynamicTable<AnyEndian>,
    prefix: &[u8],
) -> bool {
    let values = |kind| {
        tags.iter()
            .filter(move |tag| tag.d_tag == kind)
            .map(|tag| tag.d_val())
    };
    let start_of_name = |offset: u64| {
        let address = values(abi::DT_STRTAB).next()?.checked_add(offset)?;
        let mut loaded = segments.iter().filter(|it| it.p_type == abi::PT_LOAD);
        let segment = loaded.find(|it| address.wrapping_sub(it.p_vaddr) < it.p_filesz)?;
        let in_file = segment
            .p_offset
            .checked_add(address.wrapping_sub(segment.p_vaddr))?;
        read_part(file, in_file, prefix.len() as u64).ok()
    };
    values(abi::DT_NEEDED)
        .filter_map(start_of_name)
        .any(|start| start == prefix)
}

fn read_part(file: &File, offset: u64, size: u64) -> Result<Vec<u8>> {
    ensure!(size <= MAX_PART_BYTES, "its headers are damaged");
    let mut part = vec![0; size as usize];
    file.read_exact_at(&mut part, offset)
        .context("it is cut short")?;
    Ok(part)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_line_is_split_as_the_kernel_splits_it() {
        for (line, interpreter, argument) in [
            ("/bin/sh\necho", "/bin/sh", ""),
            (" \t/bin/sh  -e -u \n", "/bin/sh", "-e -u"),
            ("/bin/sh\r\n", "/bin/sh\r", ""),
            ("sh", "sh", ""),
        ] {
            let (interpreter, argument) = (interpreter.into(), argument.into());
            assert_eq!(
                Format::of_script(line.as_bytes()),
                Format::Script {
                    interpreter,
                    argument
                }
            );
        }
        assert_eq!(Format::of_script(b" \n/bin/sh"), Format::Unknown);
    }
}
