//! One interface to all the generated machines, so that the harness is compiled once.

use std::collections::{BTreeMap, VecDeque};

use asm_runtime::{Failure, Status, Ticket};

use crate::types::*;

include!(concat!(env!("OUT_DIR"), "/symbols.rs"));

pub trait Subject {
    fn step(&mut self) -> Result<Status, Failure>;
    fn symbols(&self) -> Symbols;
}

pub trait Process: Subject {
    fn next_query(&mut self) -> Option<(Ticket, u32)>;
    fn reply(&mut self, ticket: Ticket, value: u32);
    fn set_broken(&mut self, is_broken: bool);
    fn clear_failure(&mut self);
    fn save_and_restore(&mut self) -> serde_json::Result<()>;
}

/// Implements `Subject` on a wrapper of a machine.
macro_rules! subject {
    ($name:ident, $machine:ty) => {
        struct $name($machine);

        impl Subject for $name {
            fn step(&mut self) -> Result<asm_runtime::Status, asm_runtime::Failure> {
                self.0.step()
            }

            fn symbols(&self) -> Symbols {
                let state = self.0.state();
                symbols_of!(state)
            }
        }
    };
}

/// Defines `start` for the machine `M`, whose `main` runs the `seq` of its static.
macro_rules! seq_subject {
    () => {
        subject!(Bare, asm_runtime::Machine<M>);
        subject!(Recorded, asm_runtime::Machine<M, asm_runtime::Record<M>>);

        pub fn start(seed: u64, is_recorded: bool) -> Box<dyn Subject> {
            let machine = asm_runtime::Machine::new(M::new(seed));
            if is_recorded { Box::new(Recorded(machine.recorded())) } else { Box::new(Bare(machine)) }
        }
    };
}

/// Defines `start` for the machine `M`, which has an `event` for each seed.
macro_rules! process_subject {
    () => {
        subject!(Bare, asm_runtime::Machine<M>);

        impl Process for Bare {
            fn next_query(&mut self) -> Option<(asm_runtime::Ticket, u32)> {
                let (ticket, MQuery::Ask(x)) = self.0.next_query()?;
                Some((ticket, x))
            }

            fn reply(&mut self, ticket: asm_runtime::Ticket, value: u32) {
                self.0.reply(ticket, MReply::Ask(value)).unwrap();
            }

            fn set_broken(&mut self, is_broken: bool) {
                self.0.state_mut().unwrap().broken = is_broken;
            }

            fn clear_failure(&mut self) {
                self.0.clear_failure();
            }

            fn save_and_restore(&mut self) -> serde_json::Result<()> {
                self.0 = serde_json::from_str(&serde_json::to_string(&self.0)?)?;
                Ok(())
            }
        }

        pub fn start(seed: u64) -> Box<dyn Process> {
            let mut machine = asm_runtime::Machine::new(M::new());
            machine.send(event(seed)).unwrap();
            Box::new(Bare(machine))
        }
    };
}
