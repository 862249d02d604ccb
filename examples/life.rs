//! `forall` on a two-dimensional table: a glider moves one cell diagonally in four generations.

use std::error::Error;

use asm_runtime::Machine;

#[path = "machines/life.rs"]
mod life;
use life::Life;

const SIZE: usize = 6;
const GLIDER: [(usize, usize); 5] = [(0, 1), (1, 2), (2, 0), (2, 1), (2, 2)];

fn draw(life: &Life) {
    println!("generation {}", life.generation);
    for row in 0..SIZE {
        let cells = (0..SIZE).map(|column| if life.alive[(row, column)] { " #" } else { " ." });
        println!("{}", cells.collect::<String>());
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let seed = (0..SIZE * SIZE).map(|cell| GLIDER.contains(&(cell / SIZE, cell % SIZE))).collect();
    let mut machine = Machine::new(Life::new(SIZE, 4, seed));
    draw(machine.state());
    while !machine.state().halt {
        machine.step()?;
        draw(machine.state());
    }

    let living: Vec<_> =
        machine.state().alive.iter().filter(|(_, alive)| **alive).map(|(cell, _)| cell).collect();
    assert_eq!(living, GLIDER.map(|(row, column)| (row + 1, column + 1)));
    Ok(())
}
