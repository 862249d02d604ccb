//! The processes that wait for a condition. They are kept by pause, so that a step looks only at
//! those whose conditions read what it has changed.

use alloc::vec::Vec;

use super::queue::{Queue, Turn};
use super::slots::{Slots, Standing};
use crate::contract::process::{ProcessCode, Symbols};
use crate::contract::program::Program;

#[derive(Clone)]
struct Group {
    point: usize,
    /// The number and the index of each slot, oldest first.
    slots: Vec<(u64, u32)>,
    /// How many of them have gone on.
    gone: usize,
}

#[derive(Clone, Default)]
pub(super) struct Watchers(Vec<Group>);

impl Watchers {
    pub fn add(&mut self, point: usize, number: u64, id: u32) {
        let at = self.0.iter().position(|group| group.point == point).unwrap_or_else(|| {
            self.0.push(Group { point, slots: Vec::new(), gone: 0 });
            self.0.len() - 1
        });
        let slots = &mut self.0[at].slots;
        if slots.len() == slots.capacity() {
            slots.reserve_exact(slots.len() / 8 + 4);
        }
        slots.push((number, id));
    }

    pub fn remove_one<P: Program>(&mut self, point: usize, slots: &Slots<P>) {
        let Some(group) = self.0.iter_mut().find(|group| group.point == point) else { return };
        group.gone += 1;
        if 2 * group.gone > group.slots.len() {
            group.slots.retain(|(number, id)| slots.open(*number, *id).is_some());
            group.slots.shrink_to(4 * group.slots.len() + 4);
            group.gone = 0;
        }
    }

    /// A faulty condition wakes its process too, whose step then fails.
    #[inline(never)]
    pub fn wake<P: Program>(
        &self,
        state: &P,
        changed: Symbols,
        slots: &mut Slots<P>,
        ready: &mut Queue<P>,
    ) {
        let mut woken = Vec::new();
        for Group { point, slots: paused, .. } in &self.0 {
            let point = &P::Code::POINTS[*point];
            if point.reads & changed == 0 {
                continue;
            }
            let mut open = paused
                .iter()
                .rev()
                .filter_map(|it| Some((*it, slots.open(it.0, it.1)?)))
                .peekable();
            let holds = |frame| P::Code::until(state, frame) != Ok(None);
            if point.is_uniform && open.peek().is_none_or(|(_, slot)| !holds(&slot.frame)) {
                continue;
            }
            let waiting = open.filter(|(_, slot)| slot.standing == Standing::Waiting);
            woken.extend(
                waiting.filter(|(_, slot)| point.is_uniform || holds(&slot.frame)).map(|it| it.0),
            );
        }
        woken.sort_unstable();
        for (_, id) in woken {
            let slot = &mut slots[id];
            slot.standing = Standing::Woken;
            slot.links += 1;
            ready.push(Turn::Until(id));
        }
    }
}
