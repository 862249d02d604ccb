//! The number by which the search knows a situation. Ticket numbers are no part of it.

use core::fmt::Debug;
use core::hash::{Hash, Hasher};

use super::numbering::Numbering;
use crate::machine::Machine;
use crate::machine::port::Locations;
use crate::notions::code::Code;
use crate::notions::hashing::{Identity, Strong, hash_unordered, strong};
use crate::notions::program::Program;

/// Hashes a program's values, or numbers them if they are not `Hash`.
pub struct Fingerprints<P: Program> {
    states: Numbering<P>,
    queries: Numbering<P::Query>,
    replies: Numbering<P::Reply>,
}

impl<P: Program> Fingerprints<P> {
    pub fn new() -> Self {
        Self { states: Numbering::new(), queries: Numbering::new(), replies: Numbering::new() }
    }

    pub fn of_query(&self, query: &P::Query) -> u64 {
        let mut hasher = strong();
        self.query(query, &mut hasher);
        hasher.finish()
    }

    #[inline]
    fn query(&self, query: &P::Query, hasher: &mut Strong) {
        match P::Code::IDENTITY {
            Identity::Hashed { query: hash, .. } => hash(query, hasher),
            Identity::Compared(_) => self.queries.number(query, PartialEq::eq).hash(hasher),
        }
    }

    #[inline]
    fn reply(&self, reply: &P::Reply, hasher: &mut Strong) {
        match P::Code::IDENTITY {
            Identity::Hashed { reply: hash, .. } => hash(reply, hasher),
            Identity::Compared(_) => self.replies.number(reply, PartialEq::eq).hash(hasher),
        }
    }
}

impl<P: Program + Clone + Debug> Fingerprints<P> {
    #[inline]
    pub fn of_state(&self, state: &P) -> Strong {
        let mut hasher = strong();
        match P::Code::IDENTITY {
            Identity::Hashed { state: hash, .. } => hash(state, &mut hasher),
            Identity::Compared(equal) => self.states.number(state, equal).hash(&mut hasher),
        }
        hasher
    }

    /// `extra` is what the search knows of the run besides the machine.
    #[inline]
    pub fn of_machine(&self, machine: &Machine<P>, extra: impl Hash) -> u64 {
        let mut hasher = self.of_state(machine.state());
        let (has_late, is_in_step) = (machine.has_late_queries(), machine.is_in_step());
        let flags = [has_late, is_in_step, machine.failure().is_some()];
        (extra, flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag)))
            .hash(&mut hasher);
        if has_late {
            hash_unordered(
                machine.late_queries(),
                |late, hasher| {
                    self.query(late.query, hasher);
                    hash_locations(&late.locations, hasher);
                },
                &mut hasher,
            );
        }
        if is_in_step {
            self.step(machine, &mut hasher);
        }
        hasher.finish()
    }

    fn step(&self, machine: &Machine<P>, hasher: &mut Strong) {
        machine.replies().hash(hasher);
        if P::Code::CHOOSES {
            hash_unordered(machine.picks().iter(), Hash::hash, hasher);
        }
        // The order within a round matters only where replies are written, but a later round can
        // still announce a location for any of them.
        let is_ordered = P::OCCURRENCES.iter().any(|term| term.reply_location().is_some());
        for known in machine.step_queries() {
            hasher
                .write_u8(1 + u8::from(known.is_cancelled) + 2 * u8::from(known.answer.is_some()));
            self.query(known.query, hasher);
            if P::Code::VARIES {
                hasher.write_u64(known.place);
            }
            if let Some(answer) = known.answer {
                (answer.round, if is_ordered { answer.position } else { 0 }).hash(hasher);
                self.reply(&answer.reply, hasher);
            }
            hash_locations(&known.locations, hasher);
        }
        for waiting in machine.waiting_replies() {
            (0_u8, waiting.after).hash(hasher);
            self.reply(waiting.reply, hasher);
            hash_locations(&waiting.locations, hasher);
        }
    }
}

#[inline]
fn hash_locations<P: Program>(locations: &Locations<'_, P>, hasher: &mut Strong) {
    if locations.are_several() {
        hasher.write_u8(2);
        hash_unordered(locations.iter(), Hash::hash, hasher);
    } else {
        hasher.write_u8(locations.first().is_some().into());
        locations.first().into_iter().for_each(|location| location.hash(hasher));
    }
}
