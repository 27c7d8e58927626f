// SPDX-License-Identifier: GPL-2.0

//! The graph as a tree: under each thread what it holds, and under each lock who waits for it.
//!
//! The graph is no tree. Readers share a lock, and a listing made while threads run can even have
//! cycles. So what is under a node is shown only the first time.

use super::listing::{Graph, Lock, Mode, Thread};
use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

/// Lines deeper than this are numbered instead of indented further.
const MAX_INDENT: usize = 32;

#[derive(Clone, Copy)]
enum Node<'a> {
    Thread(&'a Thread),
    Lock(&'a Lock),
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Thread(i32),
    Lock(u64),
}

impl Node<'_> {
    fn key(self) -> Key {
        match self {
            Node::Thread(thread) => Key::Thread(thread.tid),
            Node::Lock(lock) => Key::Lock(lock.id),
        }
    }
}

/// A node, and how it is related to its parent.
type Edge<'a> = (&'static str, Node<'a>);

fn children(graph: &Graph) -> HashMap<Key, Vec<Edge<'_>>> {
    let mut children: HashMap<_, Vec<_>> = HashMap::new();
    for lock in &graph.locks {
        for holder in &lock.holders {
            let relation = match holder.mode {
                Mode::Read => "reads ",
                Mode::Write => "holds ",
            };
            let held = children.entry(Key::Thread(holder.tid)).or_default();
            held.push((relation, Node::Lock(lock)));
        }
        for waiter in &lock.waiters {
            let relation = match waiter.mode {
                Mode::Read => "wanted for reading by ",
                Mode::Write => "wanted by ",
            };
            let waiting = children.entry(Key::Lock(lock.id)).or_default();
            waiting.push((relation, Node::Thread(waiter)));
        }
    }
    children
}

/// First the holders that wait for nothing, then locks in mid hand-over, then what is in cycles.
fn roots(graph: &Graph) -> impl Iterator<Item = Node<'_>> {
    let waiters = graph.locks.iter().flat_map(|lock| &lock.waiters);
    let waiting: HashSet<_> = waiters.map(|waiter| waiter.tid).collect();
    let holders = graph.locks.iter().flat_map(|lock| &lock.holders);
    let (blocked, running): (Vec<_>, Vec<_>) = holders.partition(|h| waiting.contains(&h.tid));
    let unowned = |lock: &&Lock| lock.holders.is_empty() && !lock.is_idle();
    (running.into_iter().map(Node::Thread))
        .chain(graph.locks.iter().filter(unowned).map(Node::Lock))
        .chain(blocked.into_iter().map(Node::Thread))
}

pub fn print(out: &mut impl Write, graph: &Graph) -> io::Result<()> {
    let children = children(graph);
    let mut shown = HashSet::new();
    for root in roots(graph) {
        if shown.contains(&root.key()) {
            continue;
        }
        let mut stack = vec![(0, ("", root))];
        while let Some((depth, (relation, node))) = stack.pop() {
            write!(out, "{}", "  ".repeat(MAX_INDENT.min(depth)))?;
            if depth > MAX_INDENT {
                write!(out, "[{depth}] ")?;
            }
            match node {
                Node::Thread(thread) => write!(out, "{relation}{thread}")?,
                Node::Lock(lock) => write!(out, "{relation}{lock}")?,
            }
            let below = children.get(&node.key()).map_or(&[][..], Vec::as_slice);
            if shown.insert(node.key()) {
                stack.extend(below.iter().rev().map(|&edge| (depth + 1, edge)));
            } else if !below.is_empty() {
                write!(out, " (see above)")?;
            }
            writeln!(out)?;
        }
    }
    let idle = graph.locks.iter().filter(|lock| lock.is_idle()).count();
    let in_use = graph.locks.len() - idle;
    writeln!(out, "locks: {in_use} in use, {idle} idle")
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fmt::Write;

    /// The tree of locks that are given as their holders and their waiters.
    fn tree(locks: &[(&[u32], &[u32])]) -> String {
        let mut listing = String::new();
        for (id, (holders, waiters)) in locks.iter().enumerate() {
            let lock = format!("lock id={id} kind=rwlock max_readers=9 owner_died=0 name=");
            writeln!(listing, "{lock}").unwrap();
            for (record, mode, tids) in [("holder", "read", holders), ("waiter", "write", waiters)]
            {
                for tid in *tids {
                    let thread = format!("tid={tid} base=1 effective=1 comm=t");
                    writeln!(listing, "{record} lock={id} mode={mode} {thread}").unwrap();
                }
            }
        }
        let mut out = Vec::new();
        print(&mut out, &crate::graph::listing::parse(&listing).unwrap()).unwrap();
        let text = String::from_utf8(out).unwrap();
        text.replace(" \"t\", priority 1", "")
    }

    #[test]
    fn a_diamond_is_expanded_once() {
        let expected = "\
thread 1
  reads rwlock 0
    wanted by thread 2
      reads rwlock 1
        wanted by thread 4
    wanted by thread 3
      reads rwlock 1 (see above)
locks: 2 in use, 1 idle
";
        assert_eq!(
            tree(&[(&[1], &[2, 3]), (&[2, 3], &[4]), (&[], &[])]),
            expected
        );
    }

    #[test]
    fn a_cycle_and_a_lock_without_a_holder_are_shown() {
        let expected = "\
rwlock 2, being handed over
  wanted by thread 3
thread 1
  reads rwlock 0
    wanted by thread 2
      reads rwlock 1
        wanted by thread 1 (see above)
locks: 3 in use, 0 idle
";
        assert_eq!(tree(&[(&[1], &[2]), (&[2], &[1]), (&[], &[3])]), expected);
    }

    #[test]
    fn deep_layers_of_diamonds_take_a_short_line_for_each_edge() {
        let layers: Vec<_> = (0..=10_000).map(|n| [2 * n, 2 * n + 1]).collect();
        let locks: Vec<_> = layers.windows(2).map(|w| (&w[0][..], &w[1][..])).collect();
        let text = tree(&locks);
        assert_eq!(text.lines().count(), 4 * locks.len() + 3);
        assert!(text.lines().all(|line| line.len() < 120));
    }
}
