//! An instruction-set simulator: eleven instructions write one table of registers.

use std::hint::black_box;

use asm_runtime::asm;

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};
use Op::{Add, And, JumpIfLess, Load, Move, Mul, Not, Or, Shl, Shr, Stop, Sub, Xor};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Op {
    Load(u8, u64),
    Move(u8, u8),
    Not(u8, u8),
    Add(u8, u8, u8),
    Sub(u8, u8, u8),
    Mul(u8, u8, u8),
    And(u8, u8, u8),
    Or(u8, u8, u8),
    Xor(u8, u8, u8),
    Shl(u8, u8, u32),
    Shr(u8, u8, u32),
    JumpIfLess(u8, u8, usize),
    Stop,
}

const ROUNDS: u64 = 50_000;
const CODE: [Op; 16] = [
    Load(1, ROUNDS),
    Load(2, 1),
    Load(3, 0x9e37_79b9),
    Shl(4, 3, 13),
    Xor(3, 3, 4),
    Shr(4, 3, 7),
    Xor(3, 3, 4),
    Mul(5, 3, 3),
    And(6, 5, 3),
    Not(6, 6),
    Or(4, 6, 0),
    Sub(7, 7, 4),
    Move(5, 7),
    Add(0, 0, 2),
    JumpIfLess(0, 1, 3),
    Stop,
];

macro_rules! simulator {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name {
                static code: Vec<Op>;
                dynamic pc: usize = 0;
                dynamic r(k: u8 in 0..8): u64 = 0;
                $($rules)*
            }
        }
    };
}

simulator! { Cpu1,
    rule main {
        match code[pc] {
            Load(d, value) => { r(d) := value; pc := pc + 1; }
            Move(d, a) => { r(d) := r(a); pc := pc + 1; }
            Not(d, a) => { r(d) := !r(a); pc := pc + 1; }
            Add(d, a, b) => { r(d) := r(a).wrapping_add(r(b)); pc := pc + 1; }
            Sub(d, a, b) => { r(d) := r(a).wrapping_sub(r(b)); pc := pc + 1; }
            Mul(d, a, b) => { r(d) := r(a).wrapping_mul(r(b)); pc := pc + 1; }
            And(d, a, b) => { r(d) := r(a) & r(b); pc := pc + 1; }
            Or(d, a, b) => { r(d) := r(a) | r(b); pc := pc + 1; }
            Xor(d, a, b) => { r(d) := r(a) ^ r(b); pc := pc + 1; }
            Shl(d, a, by) => { r(d) := r(a) << by; pc := pc + 1; }
            Shr(d, a, by) => { r(d) := r(a) >> by; pc := pc + 1; }
            JumpIfLess(a, b, to) => { if r(a) < r(b) { pc := to; } else { pc := pc + 1; } }
            Stop => { halt := true; }
        }
    }
}

simulator! { Cpu2,
    rule set(d: u8, value: u64) { r(d) := value; pc := pc + 1; }
    rule main {
        match code.get(pc) {
            Some(&Load(d, value)) => set(d, value),
            Some(&Move(d, a)) => set(d, r(a)),
            Some(&Not(d, a)) => set(d, !r(a)),
            Some(&Add(d, a, b)) => set(d, r(a).wrapping_add(r(b))),
            Some(&Sub(d, a, b)) => set(d, r(a).wrapping_sub(r(b))),
            Some(&Mul(d, a, b)) => set(d, r(a).wrapping_mul(r(b))),
            Some(&And(d, a, b)) => set(d, r(a) & r(b)),
            Some(&Or(d, a, b)) => set(d, r(a) | r(b)),
            Some(&Xor(d, a, b)) => set(d, r(a) ^ r(b)),
            Some(&Shl(d, a, by)) => set(d, r(a) << by),
            Some(&Shr(d, a, by)) => set(d, r(a) >> by),
            Some(&JumpIfLess(a, b, to)) => pc := if r(a) < r(b) { to } else { pc + 1 },
            Some(Stop) | None => halt := true,
        }
    }
}

simulator! { Cpu3,
    rule main {
        let op = code[pc];
        match op {
            Load(d, value) => r(d) := value,
            Move(d, a) => r(d) := r(a),
            Not(d, a) => r(d) := !r(a),
            Add(d, a, b) => r(d) := r(a).wrapping_add(r(b)),
            Sub(d, a, b) => r(d) := r(a).wrapping_sub(r(b)),
            Mul(d, a, b) => r(d) := r(a).wrapping_mul(r(b)),
            And(d, a, b) => r(d) := r(a) & r(b),
            Or(d, a, b) => r(d) := r(a) | r(b),
            Xor(d, a, b) => r(d) := r(a) ^ r(b),
            Shl(d, a, by) => r(d) := r(a) << by,
            Shr(d, a, by) => r(d) := r(a) >> by,
            JumpIfLess(..) => {}
            Stop => halt := true,
        }
        match op {
            JumpIfLess(a, b, to) if r(a) < r(b) => pc := to,
            _ => pc := pc + 1,
        }
    }
}

#[inline(never)]
fn by_hand(code: &[Op]) -> Option<Vec<u64>> {
    let (mut r, mut pc, at) = ([0_u64; 8], 0_usize, usize::from);
    loop {
        match code[pc] {
            Load(d, value) => r[at(d)] = value,
            Move(d, a) => r[at(d)] = r[at(a)],
            Not(d, a) => r[at(d)] = !r[at(a)],
            Add(d, a, b) => r[at(d)] = r[at(a)].wrapping_add(r[at(b)]),
            Sub(d, a, b) => r[at(d)] = r[at(a)].wrapping_sub(r[at(b)]),
            Mul(d, a, b) => r[at(d)] = r[at(a)].wrapping_mul(r[at(b)]),
            And(d, a, b) => r[at(d)] = r[at(a)] & r[at(b)],
            Or(d, a, b) => r[at(d)] = r[at(a)] | r[at(b)],
            Xor(d, a, b) => r[at(d)] = r[at(a)] ^ r[at(b)],
            Shl(d, a, by) => r[at(d)] = r[at(a)].checked_shl(by)?,
            Shr(d, a, by) => r[at(d)] = r[at(a)].checked_shr(by)?,
            JumpIfLess(a, b, to) if r[at(a)] < r[at(b)] => {
                pc = to;
                continue;
            }
            JumpIfLess(..) => {}
            Stop => return Some(r.to_vec()),
        }
        pc = pc.checked_add(1)?;
    }
}

pub fn compare(harness: &mut Harness) {
    harness.compare_spellings(
        ("simulator", 1.25),
        (12 * ROUNDS, "instruction"),
        each!(Cpu1, Cpu2, Cpu3 => run_to_halt(M::new(CODE.to_vec())).r.iter().map(|(_, r)| *r).collect()),
        || by_hand(black_box(&CODE)).unwrap(),
    );
}
