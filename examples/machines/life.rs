use asm_runtime::asm;

asm! {
    /// Conway's Life on a torus. One step is one generation, since every read sees the old state.
    pub machine Life {
        static size: usize;
        static generations: u32;
        /// The first generation, row by row.
        static seed: Vec<bool>;
        dynamic generation: u32 = 0;
        dynamic alive(row: usize in 0..size, column: usize in 0..size): bool = seed[row * size + column];

        derived previous(i: usize): usize = if i == 0 { size - 1 } else { i - 1 };
        derived next(i: usize): usize = if i + 1 == size { 0 } else { i + 1 };
        derived one(row: usize, column: usize): u8 = u8::from(alive(row, column));

        rule main {
            forall row in 0..size {
                let up = previous(row);
                let down = next(row);
                forall column in 0..size {
                    let left = previous(column);
                    let right = next(column);
                    let neighbours = one(up, left) + one(up, column) + one(up, right)
                        + one(row, left) + one(row, right)
                        + one(down, left) + one(down, column) + one(down, right);
                    match neighbours {
                        2 => {}
                        3 => { alive(row, column) := true; }
                        _ => { alive(row, column) := false; }
                    }
                }
            }
            generation := generation + 1;
            halt := generation + 1 == generations;
        }
    }
}
