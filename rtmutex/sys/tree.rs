// SPDX-License-Identifier: GPL-2.0

//! An `rb_root_cached` of `rt_waiter_node`s, sorted by rank, first come first among equals.

use super::bindings::{self, rb_node, rb_root_cached, rt_waiter_node};
use crate::rtmutex::Rank;
use core::mem::offset_of;
use core::ptr::{self, NonNull};
use kernel::static_assert;

// Lets a tree link be cast to the node that contains it.
static_assert!(offset_of!(rt_waiter_node, entry) == 0);

/// # Invariants
///
/// Points to a valid node, whose tree, if it is in one, is locked.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Node(NonNull<rt_waiter_node>);

impl Node {
    /// # Safety
    ///
    /// The type invariant must hold for as long as the result is used.
    #[inline]
    pub(super) unsafe fn new(node: *mut rt_waiter_node) -> Self {
        // SAFETY: A valid pointer is not null.
        Self(unsafe { NonNull::new_unchecked(node) })
    }

    #[inline]
    pub(super) fn as_ptr(self) -> *mut rt_waiter_node {
        self.0.as_ptr()
    }

    #[inline]
    fn link(self) -> *mut rb_node {
        self.0.as_ptr().cast()
    }

    #[inline]
    pub(super) fn rank(self) -> Rank {
        // SAFETY: By the type invariant.
        let (prio, deadline) = unsafe { ((*self.as_ptr()).prio, (*self.as_ptr()).deadline) };
        Rank { prio, deadline }
    }

    #[inline]
    fn set_rank(self, rank: Rank) {
        // SAFETY: By the type invariant.
        unsafe { ((*self.as_ptr()).prio, (*self.as_ptr()).deadline) = (rank.prio, rank.deadline) };
    }

    /// The kernel's mark for a node that is in no tree: it is its own parent.
    #[inline]
    pub(super) fn mark_unlinked(self) {
        // SAFETY: By the type invariant.
        unsafe { (*self.link()).__rb_parent_color = self.link() as usize };
    }

    #[inline]
    pub(super) fn is_linked(self) -> bool {
        // SAFETY: By the type invariant.
        unsafe { (*self.link()).__rb_parent_color != self.link() as usize }
    }

    #[inline]
    fn children(self) -> [Option<Self>; 2] {
        // SAFETY: By the type invariant; only linked nodes are asked.
        let links = unsafe { [(*self.link()).rb_left, (*self.link()).rb_right] };
        links.map(Self::linked_as)
    }

    /// The next in its tree.
    pub(super) fn next(self) -> Option<Self> {
        // SAFETY: By the type invariant; only linked nodes are asked.
        Self::linked_as(unsafe { bindings::rb_next(self.link()) })
    }

    /// `link` was read from a locked tree.
    #[inline]
    fn linked_as(link: *mut rb_node) -> Option<Self> {
        // INVARIANT: Whoever inserts a node keeps it valid while it is in the tree.
        NonNull::new(link.cast()).map(Self)
    }
}

/// # Invariants
///
/// Points to a valid tree, whose lock is held.
#[derive(Clone, Copy)]
pub(super) struct Tree(*mut rb_root_cached);

impl Tree {
    /// # Safety
    ///
    /// The type invariant must hold for as long as the result, or a node found in it, is used.
    #[inline]
    pub(super) unsafe fn new(root: *mut rb_root_cached) -> Self {
        Self(root)
    }

    #[inline]
    pub(super) fn first(self) -> Option<Node> {
        // SAFETY: By the type invariant.
        Node::linked_as(unsafe { (*self.0).rb_leftmost })
    }

    #[inline]
    fn root(self) -> Option<Node> {
        // SAFETY: By the type invariant.
        Node::linked_as(unsafe { (*self.0).rb_root.rb_node })
    }

    /// Most trees have one node, and then need no balancing.
    #[inline]
    pub(super) fn has_only(self, node: Node) -> bool {
        self.root() == Some(node) && node.children() == [None, None]
    }

    /// The first node that is not `skipped`, which must hold for a prefix of the tree.
    #[inline]
    pub(super) fn first_not(self, skipped: impl Fn(Rank) -> bool) -> Option<Node> {
        let first = self.first()?;
        if !skipped(first.rank()) {
            return Some(first);
        }
        let (mut found, mut at) = (None, self.root());
        while let Some(node) = at {
            let [left, right] = node.children();
            (found, at) = if skipped(node.rank()) {
                (found, right)
            } else {
                (Some(node), left)
            };
        }
        found
    }

    /// # Safety
    ///
    /// `node` must be in no tree, and stay valid until it is removed from this one.
    #[inline]
    pub(super) unsafe fn insert(self, node: Node, rank: Rank) {
        /// The colour bit of a black node, which the root is.
        const BLACK: usize = 1;

        node.set_rank(rank);
        if self.root().is_some() {
            // SAFETY: The caller's promise.
            return unsafe { self.insert_among_others(node) };
        }
        // SAFETY: The tree is ours to change, and empty; the caller vouches for the node.
        unsafe {
            node.link().write(rb_node {
                __rb_parent_color: BLACK,
                rb_right: ptr::null_mut(),
                rb_left: ptr::null_mut(),
            });
            (*self.0).rb_root.rb_node = node.link();
            (*self.0).rb_leftmost = node.link();
        }
    }

    /// # Safety
    ///
    /// As for [`Tree::insert`].
    #[inline(never)]
    unsafe fn insert_among_others(self, node: Node) {
        let rank = node.rank();
        // SAFETY: The tree is ours to change, its nodes are valid, and `place` is one of its links.
        unsafe {
            let mut place = &raw mut (*self.0).rb_root.rb_node;
            let mut parent = ptr::null_mut();
            while let Some(other) = Node::linked_as(*place) {
                parent = other.link();
                place = if rank.outranks(other.rank()) {
                    &raw mut (*parent).rb_left
                } else {
                    &raw mut (*parent).rb_right
                };
            }
            node.link().write(rb_node {
                __rb_parent_color: parent as usize,
                rb_right: ptr::null_mut(),
                rb_left: ptr::null_mut(),
            });
            *place = node.link();
            if place == &raw mut (*(*self.0).rb_leftmost).rb_left {
                (*self.0).rb_leftmost = node.link();
            }
            bindings::rb_insert_color(node.link(), &raw mut (*self.0).rb_root);
        }
    }

    /// # Safety
    ///
    /// `node` must be in this tree.
    #[inline]
    pub(super) unsafe fn remove(self, node: Node) {
        // SAFETY: The tree is ours to change, and the caller vouches for the node.
        unsafe {
            if self.has_only(node) {
                (*self.0).rb_root.rb_node = ptr::null_mut();
                (*self.0).rb_leftmost = ptr::null_mut();
            } else {
                if self.first() == Some(node) {
                    (*self.0).rb_leftmost = bindings::rb_next(node.link());
                }
                bindings::rb_erase(node.link(), &raw mut (*self.0).rb_root);
            }
        }
        node.mark_unlinked();
    }

    /// Moves `node` behind all others of rank `rank`.
    ///
    /// # Safety
    ///
    /// `node` must be in this tree.
    #[inline]
    pub(super) unsafe fn resort(self, node: Node, rank: Rank) {
        if self.has_only(node) {
            return node.set_rank(rank);
        }
        // SAFETY: The node is in the tree, on terms that still hold when it goes back in.
        unsafe {
            self.remove(node);
            self.insert(node, rank);
        }
    }
}
