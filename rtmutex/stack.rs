// SPDX-License-Identifier: GPL-2.0

//! A stack of fixed size, for code that must not allocate.

pub(super) struct Stack<T, const N: usize> {
    items: [Option<T>; N],
    len: usize,
}

impl<T, const N: usize> Stack<T, N> {
    pub(super) const fn new() -> Self {
        Self {
            items: [const { None }; N],
            len: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn is_full(&self) -> bool {
        self.len == N
    }

    /// Gives `item` back if there is no room.
    pub(super) fn push(&mut self, item: T) -> Result<(), T> {
        let Some(free) = self.items.get_mut(self.len) else {
            return Err(item);
        };
        *free = Some(item);
        self.len += 1;
        Ok(())
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.items.get_mut(self.len)?.take()
    }

    /// From the top down.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.items.iter().take(self.len).rev().flatten()
    }
}
