//! The `life` example's machine, and two more spellings, beside two buffers that are swapped.

use std::hint::black_box;

use asm_runtime::asm;

use crate::harness::Harness;
use crate::spellings::{each, run_to_halt};

#[path = "../../examples/machines/life.rs"]
mod machine;

const SIZE: usize = 128;
const GENERATIONS: u32 = 30;

macro_rules! life {
    ($Name:ident, $($rules:tt)*) => {
        asm! {
            machine $Name {
                static size: usize;
                static generations: u32;
                static seed: Vec<bool>;
                dynamic generation: u32 = 0;
                dynamic alive(row: usize in 0..size, column: usize in 0..size): bool = seed[row * size + column];
                derived previous(i: usize): usize = if i == 0 { size - 1 } else { i - 1 };
                derived next(i: usize): usize = if i + 1 == size { 0 } else { i + 1 };
                $($rules)*
            }
        }
    };
}

life! { Life2,
    derived one(r: usize, c: usize): u8 = u8::from(alive(r, c));
    derived neighbours(r: usize, c: usize): u8 = one(previous(r), previous(c)) + one(previous(r), c)
        + one(previous(r), next(c)) + one(r, previous(c)) + one(r, next(c))
        + one(next(r), previous(c)) + one(next(r), c) + one(next(r), next(c));
    rule main {
        if generation < generations {
            forall r in 0..size {
                forall c in 0..size {
                    let n = neighbours(r, c);
                    if alive(r, c) {
                        if n < 2 || n > 3 { alive(r, c) := false; }
                    } else if n == 3 {
                        alive(r, c) := true;
                    }
                }
            }
            generation := generation + 1;
        } else {
            halt := true;
        }
    }
}

life! { Life3,
    rule cell(r: usize, c: usize) {
        let (up, down, left, right) = (previous(r), next(r), previous(c), next(c));
        let n = alive(up, left) as u8 + alive(up, c) as u8 + alive(up, right) as u8
            + alive(r, left) as u8 + alive(r, right) as u8
            + alive(down, left) as u8 + alive(down, c) as u8 + alive(down, right) as u8;
        if alive(r, c) && n != 2 && n != 3 { alive(r, c) := false; }
        if !alive(r, c) && n == 3 { alive(r, c) := true; }
    }
    rule main {
        forall r in 0..size { forall c in 0..size { cell(r, c); } }
        generation := generation + 1;
        if generation + 1 == generations { halt := true; }
    }
}

#[inline(never)]
fn by_hand(size: usize, generations: u32, mut alive: Vec<bool>) -> Option<Vec<bool>> {
    let mut after = alive.clone();
    let previous = |i: usize| if i == 0 { size.checked_sub(1) } else { i.checked_sub(1) };
    let next = |i: usize| i.checked_add(1).map(|next| if next == size { 0 } else { next });
    let at = |row: usize, column: usize| row.checked_mul(size)?.checked_add(column);
    for _ in 0..generations {
        for row in 0..size {
            let (up, down) = (previous(row)?, next(row)?);
            for column in 0..size {
                let (left, right) = (previous(column)?, next(column)?);
                let around = [
                    (up, left),
                    (up, column),
                    (up, right),
                    (row, left),
                    (row, right),
                    (down, left),
                    (down, column),
                    (down, right),
                ];
                let mut neighbours = 0_u8;
                for (row, column) in around {
                    neighbours = neighbours.checked_add(u8::from(alive[at(row, column)?]))?;
                }
                let cell = at(row, column)?;
                after[cell] = neighbours == 3 || neighbours == 2 && alive[cell];
            }
        }
        std::mem::swap(&mut alive, &mut after);
    }
    Some(alive)
}

pub fn compare(harness: &mut Harness) {
    let mut random = fastrand::Rng::with_seed(1);
    let seed: Vec<_> = (0..SIZE * SIZE).map(|_| random.u8(..3) == 0).collect();
    harness.compare_spellings(
        ("life", 1.25),
        ((SIZE * SIZE) as u64 * u64::from(GENERATIONS), "cell"),
        each!(machine::Life, Life2, Life3 => {
            let state = run_to_halt(M::new(SIZE, GENERATIONS, seed.clone()));
            state.alive.iter().map(|(_, cell)| *cell).collect()
        }),
        || by_hand(black_box(SIZE), black_box(GENERATIONS), seed.clone()).unwrap(),
    );
}
