//! A lift controller, with enums, named rules and invariants.

use std::error::Error;

use asm_runtime::{Machine, Status, asm};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Direction {
    Up,
    Down,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Doors {
    Open,
    Closed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Doorway {
    Clear,
    Blocked,
}

asm! {
    /// Keeps its direction while there is a call ahead.
    machine Lift {
        static floors: u8;
        dynamic floor: u8 = 0;
        dynamic heading: Direction = Direction::Up;
        dynamic doors: Doors = Doors::Closed;
        dynamic moving: bool = false;
        /// The environment presses the buttons.
        dynamic called(at: u8 in 0..floors): bool = false;
        /// Runs the motor for one floor, and answers on arrival.
        external travel(direction: Direction);
        external sense_doorway: Doorway;
        external chime(at: u8);

        derived opposite: Direction = match heading {
            Direction::Up => Direction::Down,
            Direction::Down => Direction::Up,
        };
        derived is_called_from(direction: Direction): bool = match direction {
            Direction::Up => any(floor + 1..floors, |at| called(at)),
            Direction::Down => any(0..floor, |at| called(at)),
        };

        invariant inside_the_shaft: floor < floors;
        invariant closed_while_moving: !moving || doors == Doors::Closed;

        rule open {
            doors := Doors::Open;
            moving := false;
            called(floor) := false;
            issue chime(floor);
        }

        rule go(direction: Direction) {
            if travel(direction) == () {
                moving := true;
                heading := direction;
                floor := if direction == Direction::Up { floor + 1 } else { floor - 1 };
            }
        }

        rule main {
            match doors {
                Doors::Open => {
                    if let Doorway::Clear = sense_doorway { doors := Doors::Closed; }
                }
                Doors::Closed if called(floor) => { open; }
                Doors::Closed if is_called_from(heading) => { go(heading); }
                Doors::Closed if is_called_from(opposite) => { go(opposite); }
                Doors::Closed => { moving := false; }
            }
        }
    }
}

/// Presses the buttons, runs until the lift rests, and returns the floors at which it stopped.
fn serve(machine: &mut Machine<Lift>, calls: &[u8]) -> Result<Vec<u8>, Box<dyn Error>> {
    println!("calls from {calls:?}");
    for &floor in calls {
        machine.state_mut()?.called.set(floor, true);
    }
    let mut stops = Vec::new();
    let mut doorway = [Doorway::Blocked, Doorway::Clear].into_iter().cycle();
    let status = machine.run_with(|query| match query {
        LiftQuery::Travel(direction) => {
            println!("  {direction:?}");
            LiftReply::Travel
        }
        LiftQuery::SenseDoorway => {
            LiftReply::SenseDoorway(doorway.next().unwrap_or(Doorway::Clear))
        }
        LiftQuery::Chime(floor) => {
            println!("  doors open at floor {floor}");
            stops.push(floor);
            LiftReply::Chime
        }
    })?;
    assert_eq!(status, Status::Idle);
    Ok(stops)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut machine = Machine::new(Lift::new(6));
    assert_eq!(serve(&mut machine, &[3, 1])?, [1, 3]);
    assert_eq!(serve(&mut machine, &[0, 2, 5])?, [5, 2, 0]);
    assert_eq!((machine.state().floor, machine.state().doors), (0, Doors::Closed));
    Ok(())
}
