// SPDX-License-Identifier: GPL-2.0-only OR MIT

//! The functions that a loaded file exports, from the tables in which the dynamic linker finds them.

use crate::loaded::Object;
use libc::Elf64_Sym;
use std::ffi::CStr;
use std::iter::successors;
use std::ops::Range;

const DT_STRTAB: u64 = 5;
const DT_SYMTAB: u64 = 6;
const DT_SONAME: u64 = 14;
const DT_GNU_HASH: u64 = 0x6fff_fef5;
const DT_VERSYM: u64 = 0x6fff_fff0;
const DT_VERDEF: u64 = 0x6fff_fffc;
const STT_FUNC: u8 = 2;
/// In a symbol's version number: this version is not the default.
const HIDDEN: u16 = 0x8000;

/// A C string that is static or in a loaded file. `CStr` would call `strlen`, which may be interposed.
#[derive(Clone, Copy)]
pub struct Name(*const u8);

impl Name {
    pub const fn new(name: &'static CStr) -> Self {
        Self(name.as_ptr().cast())
    }

    fn bytes(self) -> impl Iterator<Item = u8> {
        // SAFETY: No byte is read after the NUL.
        let bytes = (0..).map(move |index| unsafe { *self.0.add(index) });
        bytes.take_while(|&byte| byte != 0)
    }

    /// The file's `DT_SONAME`.
    pub fn of(object: Object) -> Option<Self> {
        let offset = object.value(DT_SONAME)?;
        Some(Self(object.table::<u8>(DT_STRTAB)?.wrapping_add(offset)))
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.bytes().eq(other.bytes())
    }
}

/// The start of the GNU hash table. A Bloom filter follows, then the buckets, then a word for each
/// hashed symbol: its hash, with the lowest bit set if the symbol is the last of its bucket.
#[repr(C)]
struct HashHeader {
    buckets: u32,
    first_hashed: u32,
    filter_words: u32,
    filter_shift: u32,
}

/// `Elf64_Verdef`. The first word at `name_offset` is the name's offset among the strings.
#[repr(C)]
struct VersionDefinition {
    revision: u16,
    flags: u16,
    number: u16,
    name_count: u16,
    hash: u32,
    name_offset: u32,
    next_offset: u32,
}

/// One file's tables.
pub struct Exports {
    pub object: Object,
    strings: *const u8,
    symbols: *const Elf64_Sym,
    buckets: &'static [u32],
    /// Indexed like `symbols`, but valid only for those that a bucket leads to.
    hashes: *const u32,
    versions: Option<(*const u16, *const VersionDefinition)>,
}

impl Exports {
    pub fn of(object: Object) -> Option<Self> {
        let table = object.table::<HashHeader>(DT_GNU_HASH)?;
        // SAFETY: The table is laid out as `HashHeader` says, and lasts while `object` is in use.
        let (buckets, first_hashed) = unsafe {
            let filter = table.add(1).cast::<u64>();
            let buckets = filter.add((*table).filter_words as usize).cast();
            let buckets = std::slice::from_raw_parts(buckets, (*table).buckets as usize);
            (buckets, (*table).first_hashed as usize)
        };
        Some(Self {
            object,
            strings: object.table(DT_STRTAB)?,
            symbols: object.table(DT_SYMTAB)?,
            buckets,
            hashes: buckets.as_ptr_range().end.wrapping_sub(first_hashed),
            versions: object.table(DT_VERSYM).zip(object.table(DT_VERDEF)),
        })
    }

    /// # Safety
    ///
    /// As for [`Object::all`].
    pub unsafe fn of_libc() -> Option<Self> {
        // SAFETY: The caller's promise.
        let mut objects = unsafe { Object::all() };
        Self::of(objects.find(|&it| Name::of(it) == Some(Name::new(c"libc.so.6")))?)
    }

    /// `first` is the content of a bucket, which is 0 if the bucket is empty.
    fn chain(&self, first: u32) -> impl Iterator<Item = Export<'_>> {
        let first = (first != 0).then_some(Export(self, first as usize));
        successors(first, |it| {
            (it.hash() & 1 == 0).then(|| Export(self, it.1 + 1))
        })
    }

    pub fn functions(&self) -> impl Iterator<Item = Export<'_>> {
        let all = self.buckets.iter().flat_map(|&first| self.chain(first));
        all.filter(Export::is_function)
    }

    /// With no `version`, any will do.
    #[inline(never)]
    pub fn function(&self, name: Name, version: Option<Name>) -> Option<Export<'_>> {
        let step = |hash: u32, byte: u8| hash.wrapping_mul(33).wrapping_add(byte.into());
        let hash = name.bytes().fold(5381, step);
        let bucket = (hash as usize).checked_rem(self.buckets.len())?;
        self.chain(*self.buckets.get(bucket)?).find(|it| {
            let is_meant = it.hash() | 1 == hash | 1 && it.is_function() && it.name() == name;
            is_meant && (version.is_none() || it.version() == version)
        })
    }

    /// The addresses of the entries of everything that is exported.
    pub fn entries(&self) -> Option<Range<usize>> {
        // The symbols are sorted by bucket.
        let last = self.chain(*self.buckets.iter().rfind(|&&it| it != 0)?);
        Some(self.symbols as usize..last.last()?.entry().wrapping_add(1) as usize)
    }

    fn string(&self, offset: u32) -> Name {
        Name(self.strings.wrapping_add(offset as usize))
    }
}

/// A symbol that a bucket leads to, by its index.
pub struct Export<'a>(&'a Exports, usize);

impl Export<'_> {
    pub fn entry(&self) -> *const Elf64_Sym {
        self.0.symbols.wrapping_add(self.1)
    }

    fn read(&self) -> Elf64_Sym {
        // SAFETY: The index is one of the table's.
        unsafe { self.entry().read() }
    }

    fn hash(&self) -> u32 {
        // SAFETY: A symbol that a bucket leads to has a hash.
        unsafe { self.0.hashes.wrapping_add(self.1).read() }
    }

    fn is_function(&self) -> bool {
        self.read().st_info & 0xf == STT_FUNC && self.read().st_shndx != 0
    }

    pub fn name(&self) -> Name {
        self.0.string(self.read().st_name)
    }

    pub fn address(&self) -> usize {
        (self.read().st_value as usize).wrapping_add(self.0.object.bias())
    }

    pub fn version(&self) -> Option<Name> {
        let (numbers, mut definition) = self.0.versions?;
        // SAFETY: Every symbol has a number. The offsets are the linker's, and the walk stops at
        // the last definition.
        unsafe {
            let number = *numbers.add(self.1) & !HIDDEN;
            while (*definition).number != number {
                let next = Some((*definition).next_offset).filter(|&it| it != 0)?;
                definition = definition.byte_add(next as usize);
            }
            let name = definition.byte_add((*definition).name_offset as usize);
            Some(self.0.string(*name.cast::<u32>()))
        }
    }
}
