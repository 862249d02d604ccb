//! The `life` example's machine beside two buffers that are swapped.

use std::hint::black_box;

use crate::harness::Harness;
use crate::loops::run_to_halt;

#[path = "../../examples/machines/life.rs"]
mod machine;

const SIZE: usize = 128;
const GENERATIONS: u32 = 30;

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
    harness.compare(
        ("life", 1.5),
        ((SIZE * SIZE) as u64 * u64::from(GENERATIONS), "cell"),
        || {
            run_to_halt(machine::Life::new(SIZE, GENERATIONS, seed.clone()))
                .alive
                .iter()
                .map(|(_, cell)| *cell)
                .collect()
        },
        || by_hand(black_box(SIZE), black_box(GENERATIONS), seed.clone()).unwrap(),
    );
}
