// SPDX-License-Identifier: GPL-2.0

//! `../examples.sh` adds a `mod` line for each excerpt to a copy of this file.

use kernel::prelude::*;

module! {
    type: Excerpts,
    name: "rust_excerpts",
    description: "The manual's excerpts in Rust",
    license: "GPL",
}

struct Excerpts;

impl kernel::Module for Excerpts {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        Ok(Self)
    }
}
