//! What the engine clones and checks, at two sizes.

use std::cell::Cell;

use asm_runtime::{Machine, Program};

use crate::machine;

thread_local!(static COUNT: Cell<usize> = const { Cell::new(0) });

/// Gives its argument, and counts that.
pub fn counted<T>(value: T) -> T {
    COUNT.set(COUNT.get() + 1);
    value
}

pub fn count(work: impl FnOnce()) -> usize {
    COUNT.set(0);
    work();
    COUNT.get()
}

/// Ten times the size must count less than twelve times as much.
#[track_caller]
pub fn assert_linear(work: impl Fn(u32)) {
    let [small, large] = [90, 900].map(|size| count(|| work(size)));
    assert!(small > 0 && large < 12 * small, "{small}, and then {large}");
}

#[derive(Debug, PartialEq)]
struct Blob;

impl Clone for Blob {
    fn clone(&self) -> Self {
        counted(Self)
    }
}

fn clones<P: Program>(state: P, reply: P::Reply) -> usize {
    count(|| _ = Machine::new(state).run_with(|_| reply.clone()).unwrap())
}

/// One clone makes the query, and the machine keeps that while the environment has the other.
#[test]
fn an_argument_is_cloned_twice() {
    {
        machine! {
            static body: Blob;
            external put(body: Blob): bool;
            rule main { if put(body) { halt := true; } }
        }
        assert_eq!(clones(M::new(Blob), MReply::Put(true)), 2);
    }
    {
        machine! {
            static body: Blob;
            dynamic done: Option<bool>;
            external put(body: Blob): bool;
            rule main { if put(body)[=: done] { halt := true; } }
        }
        assert_eq!(clones(M::new(Blob), MReply::Put(true)), 2);
    }
    {
        machine! {
            static body: Blob;
            external put(body: Blob): bool;
            process main { put(body).await; }
        }
        assert_eq!(clones(M::new(Blob), MReply::Put(true)), 2);
    }
}
