//! The processes in a snapshot: how they are written and read.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use super::error::{Outcome, RestoreError, RestoreErrorKind, corrupt, ensure};
use super::points::{Found, find, saved_branches, stage_name};
use super::saved::{self, Frame, Link, Parent, Processes, Ready as SavedReady};
use super::text::Writer;
use super::{Persist, Written};
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::process::{FrameOf, Point, ProcessCode, Source, Stage, Waiter, point};
use crate::contract::query_code::QueryCode;
use crate::machine::internals::{PauseState, Ready, View};
use crate::machine::resume::{RestoredProcesses, Traffic};

pub fn write<P: Persist>(view: &View<'_, P>, out: &mut Writer) -> Written {
    let mut points = Vec::new();
    let mut frame =
        |frame: &FrameOf<P>, out: &mut Writer| write_frame::<P>(&mut points, frame, out);
    let link = |waiter: Option<Waiter>, out: &mut Writer| {
        out.numbers(waiter.into_iter().flat_map(|it| [it.slot.into(), it.arm.into()]))
    };
    out.number(P::Code::FLAGS.has_process_main.into());
    out.number(view.is_stalled.into());
    out.list(|out| {
        view.pauses.iter().try_for_each(|pause| {
            out.list(|out| {
                frame(pause.frame, out)?;
                match pause.call {
                    Some(number) => out.numbers([number])?,
                    None => link(pause.parent, out)?,
                }
                out.number(pause.first_ticket.0);
                out.numbers(pause.queries.iter().map(|(arm, ..)| (*arm).into()))
            })
        })
    })?;
    out.list(|out| {
        view.ready.iter().try_for_each(|ready| {
            out.list(|out| match ready {
                Ready::Start(start, to) => link(*to, out).and_then(|()| frame(start, out)),
                Ready::Call(event, number) => {
                    out.numbers([*number]).and_then(|()| frame(event, out))
                }
                Ready::Result(to, result) => link(Some(*to), out).and_then(|()| frame(result, out)),
                Ready::Reply(to, reply) => link(Some(*to), out)
                    .and_then(|()| super::save::reply::<P>(Ticket(0), reply, out)),
                Ready::Until(slot) => out.numbers([(*slot).into()]),
            })
        })
    })?;
    let results = view.calls.map(|calls| (calls, calls.results()));
    if let Some((calls, results)) = &results {
        let ends = results.iter().filter_map(|(_, end)| *end).chain(calls.end_of_main());
        ends.for_each(|end| _ = index_among::<P>(&mut points, end));
    }
    out.list(|out| {
        points.iter().try_for_each(|at| out.list(|out| write_point(&P::Code::POINTS[*at], out)))
    })?;
    let Some((calls, results)) = results else { return Ok(()) };
    let mut end = |end: Option<&FrameOf<P>>, out: &mut Writer| {
        out.list(|out| end.map_or(Ok(()), |end| write_frame::<P>(&mut points, end, out)))
    };
    out.list(|out| {
        out.number(calls.next_number());
        end(calls.end_of_main(), out)?;
        out.list(|out| {
            results.into_iter().try_for_each(|(number, result)| {
                out.list(|out| {
                    out.number(number);
                    end(result, out)
                })
            })
        })
    })
}

/// The place of the frame's point among those that the snapshot lists, to which it may be added.
fn index_among<P: Persist>(points: &mut Vec<usize>, frame: &FrameOf<P>) -> usize {
    let point = P::Code::point(frame);
    points.iter().position(|known| *known == point).unwrap_or_else(|| {
        points.push(point);
        points.len() - 1
    })
}

fn write_frame<P: Persist>(
    points: &mut Vec<usize>,
    frame: &FrameOf<P>,
    out: &mut Writer,
) -> Written {
    out.number(index_among::<P>(points, frame) as u64);
    out.list(|out| P::save_frame(frame, out))
        .map_err(|error| error.within(point::<P>(frame).process()))
}

fn write_point(point: &Point, out: &mut Writer) -> Written {
    out.word(stage_name(point.stage));
    out.string(point.signature);
    out.string(&saved_branches(point));
    out.number(point.has_twin.into());
    out.list(|out| {
        point.variables.iter().flat_map(|(name, ty)| [name, ty]).for_each(|text| out.string(text));
        Ok(())
    })
}

pub fn frame<P: Persist>((index, positions): &Found, values: &[String]) -> Outcome<FrameOf<P>> {
    let values =
        positions.iter().map(|at| at.map_or(Some("null"), |at| values.get(at).map(String::as_str)));
    let frame = P::load_frame(*index, &values.collect::<Option<Vec<_>>>().ok_or_else(malformed)?);
    let process = P::Code::POINTS[*index].process();
    frame.map_err(|error| error.within(format_args!("in `{process}`, ")))?.ok_or_else(malformed)
}

fn malformed() -> RestoreError {
    corrupt("a process in it is malformed")
}

/// What a saved point is in the program.
enum Place {
    Found(Found),
    /// A part of a join is known by its join, and by this number of its source.
    Part(usize),
    /// The program has no such result. That matters only if no migration has removed its values.
    Missing(RestoreError),
}

fn place<P: Persist>(saved: &saved::Point) -> Outcome<Place> {
    if saved.stage == stage_name(Stage::Part) {
        return saved.signature.parse().map(Place::Part).map_err(|_| malformed());
    }
    match find::<P>(saved) {
        Err(error) if saved.stage == stage_name(Stage::Result) => {
            let name = saved.variables.first().map_or("", |variable| &variable.name);
            let why = format_args!("{error}; `Snapshot::remove({name:?})` drops that result");
            Ok(Place::Missing(error.kind().because(why)))
        }
        found => found.map(Place::Found),
    }
}

struct Reader<P: Persist> {
    points: Vec<Place>,
    restored: RestoredProcesses<P>,
    /// The point of each pause so far.
    pauses: Vec<&'static Point>,
    /// The index of each of those points.
    indices: Vec<usize>,
    /// If the last pause is a part, its join.
    last_join: Option<u32>,
    linked: BTreeSet<(u32, u8)>,
}

/// Puts the saved processes together again. It also makes the pauses the reply locations of their
/// tickets.
pub fn read<P: Persist>(
    saved: &Processes,
    traffic: &mut Traffic<P>,
    reply: impl Fn(&saved::Reply) -> Outcome<P::Reply>,
) -> Outcome<RestoredProcesses<P>> {
    let points = saved.points.iter().map(place::<P>).collect::<Outcome<_>>()?;
    let mut reader = Reader {
        points,
        restored: RestoredProcesses::new(),
        pauses: Vec::new(),
        indices: Vec::new(),
        last_join: None,
        linked: BTreeSet::new(),
    };
    saved.calls.iter().try_for_each(|calls| reader.calls(calls))?;
    let woken = saved
        .ready
        .iter()
        .filter_map(|it| if let SavedReady::Until(slot) = it { Some(*slot) } else { None });
    let mut woken: BTreeMap<_, _> = woken.map(|slot| (slot, true)).collect();
    let mut free_ticket = 0;
    for (id, pause) in (0..).zip(&saved.pauses) {
        ensure(free_ticket <= pause.first_ticket, "the tickets of its processes are out of order")?;
        let point = reader.pause(pause, woken.contains_key(&id))?;
        free_ticket = pause.first_ticket.saturating_add(point.queries().count() as u64);
        ensure(
            free_ticket <= traffic.first_ticket.0,
            "a process has a ticket that was never issued",
        )?;
        for (ticket, (arm, _)) in
            (pause.first_ticket..).zip(point.queries()).filter(|it| pause.open.contains(&it.1.0))
        {
            let at = traffic.late.binary_search_by_key(&Ticket(ticket), |(ticket, _)| *ticket);
            let asked = &mut traffic.late
                [at.map_err(|_| corrupt("a process waits for a query that is not there"))?]
            .1;
            let waiter = reader
                .link((id, arm), |source| is_of::<P>(source, P::Code::asked(&asked.query)))?;
            asked.locations.splice(..0, P::Code::location_of(waiter));
        }
    }
    for ready in &saved.ready {
        match ready {
            SavedReady::Frame(frame, parent) => reader.start_or_result(frame, *parent)?,
            SavedReady::Reply(link, saved) => {
                let reply = reply(saved)?;
                let external = P::Code::replied(&reply).0;
                let waiter = reader.link(*link, |source| is_of::<P>(source, external))?;
                reader.restored.queue_reply(waiter, reply);
            }
            SavedReady::Until(slot) => {
                let is_open = reader
                    .pauses
                    .get(*slot as usize)
                    .is_some_and(|it| it.stage == Stage::Pause && !it.has_block());
                ensure(
                    is_open && woken.insert(*slot, false) == Some(true),
                    "a condition wakes no process",
                )?;
                reader.restored.queue_woken(*slot);
            }
        }
    }
    let is_awaited = |(id, point): (u32, &&Point)| {
        point.stage != Stage::Late || reader.linked.range((id, 0)..=(id, u8::MAX)).next().is_some()
    };
    ensure((0..).zip(&reader.pauses).all(is_awaited), "a late block waits for nothing")?;
    reader.check_nesting()?;
    if saved.is_stalled {
        reader.restored.stall();
    }
    if !saved.has_main {
        reader.restored.queue_main();
    }
    Ok(reader.restored)
}

fn is_of<P: Persist>(source: Source, external: usize) -> bool {
    let Source::Query(occurrence) = source else { return false };
    let name = P::OCCURRENCES[occurrence].symbol();
    let class = P::Code::EXTERNALS[external].class;
    P::Code::EXTERNALS.iter().any(|other| other.name == name && other.class == class)
}

impl<P: Persist> Reader<P> {
    fn frame(&self, Frame { point, values }: &Frame) -> Outcome<FrameOf<P>> {
        match self.points.get(*point) {
            Some(Place::Found(found)) => frame::<P>(found, values),
            Some(Place::Missing(error)) => Err(error.clone()),
            Some(Place::Part(_)) | None => Err(malformed()),
        }
    }

    fn end(&self, saved: Option<&Frame>) -> Outcome<Option<FrameOf<P>>> {
        let end = saved.map(|saved| self.frame(saved)).transpose()?;
        let is_end = end.iter().all(|end| point::<P>(end).stage == Stage::Result);
        ensure(is_end, "a result in it is not the end of a process").map(|()| end)
    }

    fn calls(&mut self, saved: &saved::Calls) -> Outcome<()> {
        let end_of_main = self.end(saved.end_of_main.as_ref())?;
        self.restored.begin_calls(saved.next, end_of_main);
        for (number, end) in &saved.results {
            let end = self.end(end.as_ref())?;
            let parent = self.call(*number)?;
            self.restored.end_call(parent, end);
        }
        Ok(())
    }

    fn call(&mut self, number: u64) -> Outcome<Waiter> {
        self.restored.add_call(number).ok_or_else(|| corrupt("a call in it has a wrong number"))
    }

    fn link(&mut self, (slot, arm): Link, fits: impl FnOnce(Source) -> bool) -> Outcome<Waiter> {
        let point = self
            .pauses
            .get(slot as usize)
            .ok_or_else(|| corrupt("something in it refers to no pause"))?;
        let written = point
            .arms
            .get(usize::from(arm))
            .filter(|it| fits(it.source) && self.linked.insert((slot, arm)));
        let written = written
            .ok_or_else(|| corrupt("something in it does not fit the pause that waits for it"))?;
        if point.stage == Stage::Late && !written.has_late {
            return Err(RestoreErrorKind::Process.because(format_args!(
                "a late block of `{}` waits for `{}`, which no longer has one",
                point.process(),
                written.text
            )));
        }
        self.restored.link(Waiter { slot, arm });
        Ok(Waiter { slot, arm })
    }

    fn parent(&mut self, saved: Option<Parent>, child: &Point) -> Outcome<Option<Waiter>> {
        let is_call =
            |source| child.processes.first().is_some_and(|name| source == Source::Call(name));
        match saved {
            None => Ok(None),
            Some(Parent::Arm(link)) => self.link(link, is_call).map(Some),
            Some(Parent::Call(number)) => {
                let may_be_called = matches!(child.stage, Stage::Event | Stage::Pause);
                ensure(may_be_called, "a call in it waits for something that is no event")?;
                let parent = self.call(number)?;
                // An edit may have taken the last result away.
                if !P::Code::FLAGS.has_calls {
                    self.restored.end_call(parent, None);
                }
                Ok(Some(parent).filter(|_| P::Code::FLAGS.has_calls))
            }
        }
    }

    /// The `async` arm in whose block a pause stands, if it does. The program must still have it there.
    fn block(&mut self, link: Option<Link>, pause: &Point) -> Outcome<Option<Waiter>> {
        let saved = link.and_then(|(slot, arm)| {
            let select = *self.indices.get(slot as usize)?;
            let is_block =
                P::Code::POINTS[select].arms.get(usize::from(arm))?.source == Source::Block;
            is_block.then_some((select, Waiter { slot, arm }))
        });
        match (saved, pause.enclosing) {
            (None, None) => Ok(None),
            (Some((select, waiter)), Some(enclosing)) if select == enclosing => {
                let is_only = self.linked.insert((waiter.slot, waiter.arm));
                ensure(is_only, "an async block in it stands at two pauses")?;
                Ok(Some(waiter))
            }
            _ => Err(RestoreErrorKind::Process.because(format_args!(
                "`{}` is at a pause that has been moved into or out of an `async` block",
                pause.process()
            ))),
        }
    }

    /// The parts of a join follow it, in their order.
    fn part(&self, source: usize, parent: Option<Link>) -> Outcome<(FrameOf<P>, Waiter)> {
        let (slot, arm) = parent.ok_or_else(malformed)?;
        let join = *self.indices.get(slot as usize).ok_or_else(malformed)?;
        let place = self.indices.len() - slot as usize - 1;
        let follows = place == 0 || self.last_join == Some(slot);
        let fits = match P::Code::POINTS[join].arms.get(usize::from(arm)).map(|it| it.source) {
            Some(Source::Join(parts)) => source == place && source < parts,
            Some(Source::JoinAll) => source == 0,
            _ => false,
        };
        ensure(follows && fits, "a part of a join in it is out of place")?;
        Ok((frame::<P>(&(join + 1 + source, Vec::new()), &[])?, Waiter { slot, arm }))
    }

    /// Each `async` block has its pause, and each join its parts.
    fn check_nesting(&self) -> Outcome<()> {
        let is_part = |at: usize| self.pauses.get(at).is_some_and(|it| it.stage == Stage::Part);
        let is_whole = |(id, point): (u32, &&Point)| {
            point.sources().all(|(arm, source)| match source {
                Source::Block => !point.has_block() || self.linked.contains(&(id, arm)),
                Source::Join(parts) => (1..=parts).all(|nth| is_part(id as usize + nth)),
                Source::JoinAll => is_part(id as usize + 1),
                _ => true,
            })
        };
        ensure((0..).zip(&self.pauses).all(is_whole), "a join or an async block in it is not whole")
    }

    fn pause(&mut self, saved: &saved::Pause, is_woken: bool) -> Outcome<&'static Point> {
        let arm = saved.parent.and_then(Parent::arm);
        let (frame, join) = match self.points.get(saved.frame.point) {
            Some(Place::Part(source)) => {
                self.part(*source, arm).map(|(frame, join)| (frame, Some(join)))?
            }
            _ => (self.frame(&saved.frame)?, None),
        };
        self.last_join = join.map(|join| join.slot);
        let point = point::<P>(&frame);
        let parent = match join.or(self.block(arm, point)?) {
            None => self.parent(saved.parent, point)?,
            nested => nested,
        };
        let pause_state = match point.stage {
            Stage::Pause if is_woken => PauseState::Woken,
            Stage::Pause | Stage::Part => PauseState::Waiting,
            Stage::Late if saved.parent.is_none() => PauseState::Decided,
            _ => return Err(corrupt("a process is paused where there is no pause")),
        };
        self.indices.push(P::Code::point(&frame));
        self.restored.add_pause(frame, saved.first_ticket, parent, pause_state);
        self.pauses.push(point);
        Ok(point)
    }

    fn start_or_result(&mut self, frame: &Frame, parent: Option<Parent>) -> Outcome<()> {
        let frame = self.frame(frame)?;
        let point = point::<P>(&frame);
        match (point.stage, self.parent(parent, point)?) {
            (Stage::Start | Stage::Event, parent) => self.restored.queue_start(frame, parent),
            (Stage::Result, Some(parent)) => self.restored.queue_result(parent, frame),
            _ => return Err(corrupt("a ready process is neither at its start nor at its end")),
        }
        Ok(())
    }
}
