//! Format 2. Once it is released it must load for good: change nothing here but by adding a version.

use alloc::string::String;
use alloc::vec::Vec;
use core::ops::Deref;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::error::{Outcome, RestoreError, corrupt, ensure};
use super::saved::{self, Failure, Held, Issued, Location, Query, Reply, Step, Untaken, Value};
use super::text::{decode, for_each_item, items};
use crate::contract::choice::Pick;

/// No field is optional, since not every format has a null. A machine that is being saved borrows
/// its texts.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Machine<Text = String> {
    pub name: Text,
    pub state: Vec<Symbol<Text>>,
    pub externals: Vec<External<Text>>,
    pub next_ticket: u64,
    pub untaken: Text,
    pub late: Text,
    pub step: Text,
    pub places: Text,
    pub choices: Text,
    pub timers: Text,
    pub processes: Text,
    pub failure: Vec<Failure>,
    pub checksum: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Symbol<Text> {
    pub name: Text,
    pub declaration: Text,
    pub value: Value<Text>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct External<Text> {
    pub name: Text,
    pub declaration: Text,
}

impl<Text: Deref<Target = str>> Machine<Text> {
    /// The CRC-32 of the other fields in order. Each text is followed by the byte 0xff.
    pub fn content_checksum(&self) -> u32 {
        let mut crc = Crc { hasher: crc32fast::Hasher::new(), joined: [0; 1024], length: 0 };
        let mut add = |texts: &[&str]| texts.iter().for_each(|text| crc.add(text));
        add(&[&self.name]);
        for Symbol { name, declaration, value } in &self.state {
            match value {
                Value::Single(text) | Value::Finite(text) => add(&[name, declaration, text]),
                Value::Sparse { initial: a, entries: b }
                | Value::Dense { corners: a, cells: b } => {
                    add(&[name, declaration, a, b]);
                }
            }
        }
        self.externals.iter().for_each(|external| add(&[&external.name, &external.declaration]));
        add(&[itoa::Buffer::new().format(self.next_ticket), &self.untaken, &self.late, &self.step]);
        add(&[&self.places, &self.choices, &self.timers, &self.processes]);
        for Failure { kind, message } in &self.failure {
            add(&[itoa::Buffer::new().format(*kind as u8), message]);
        }
        crc.hasher.update(&crc.joined[..crc.length]);
        crc.hasher.finalize()
    }
}

/// The CRC is slow on short pieces, so they are joined.
struct Crc {
    hasher: crc32fast::Hasher,
    joined: [u8; 1024],
    length: usize,
}

impl Crc {
    #[inline]
    fn add(&mut self, text: &str) {
        let end = self.length + text.len();
        if end < self.joined.len() {
            self.joined[self.length..end].copy_from_slice(text.as_bytes());
            self.length = end;
        } else {
            self.hasher.update(&self.joined[..self.length]);
            self.hasher.update(text.as_bytes());
            self.length = 0;
        }
        self.joined[self.length] = 0xff;
        self.length += 1;
    }
}

impl Machine {
    pub fn read(mut self) -> Outcome<saved::Machine> {
        ensure(self.checksum == self.content_checksum(), "its checksum shows that it was changed")?;
        let symbol = |Symbol { name, declaration, value }| saved::Symbol {
            name,
            declaration: Some(declaration),
            value,
        };
        let external = |External { name, declaration }| saved::External {
            name,
            declaration: Some(declaration),
        };
        Ok(saved::Machine {
            name: self.name,
            state: self.state.into_iter().map(symbol).collect(),
            externals: self.externals.into_iter().map(external).collect(),
            next_ticket: self.next_ticket,
            untaken: each(&self.untaken, untaken)?,
            late: each(&self.late, issued)?,
            step: (self.step != "[]").then(|| step(&self.step)).transpose()?,
            failure: self.failure.pop(),
            choices: (self.choices != "[]").then(|| choices(&self.choices)).transpose()?,
            places: each(&self.places, number)?,
            timers: (self.timers != "[]").then(|| timers(&self.timers)).transpose()?,
            processes: (self.processes != "[]").then(|| processes(&self.processes)).transpose()?,
            removed: Vec::new(),
        })
    }
}

fn each<T>(list: &str, read: impl Fn(&str) -> Outcome<T>) -> Outcome<Vec<T>> {
    items(list)?.into_iter().map(read).collect()
}

fn fields<const N: usize>(list: &str) -> Outcome<[&str; N]> {
    let mut fields = [""; N];
    let mut count = 0;
    for_each_item(list, |item| {
        fields.get_mut(count).into_iter().for_each(|field| *field = item);
        count += 1;
    })?;
    if count == N { Ok(fields) } else { Err(wrong_length()) }
}

fn wrong_length() -> RestoreError {
    corrupt("a list in it has the wrong length")
}

fn number<T: core::str::FromStr>(text: &str) -> Outcome<T> {
    text.parse().map_err(|_| corrupt("a number in it is malformed"))
}

fn query(symbol: &str, arguments: &str) -> Outcome<Query> {
    Ok(Query { symbol: symbol.into(), arguments: each(arguments, |text| Ok(text.into()))? })
}

fn locations(list: &str) -> Outcome<Vec<Location>> {
    each(list, |text| {
        fields(text).map(|[symbol, key]| Location { symbol: symbol.into(), key: key.into() })
    })
}

fn untaken(text: &str) -> Outcome<Untaken> {
    let [ticket, symbol, arguments] = fields(text)?;
    Ok(Untaken { ticket: number(ticket)?, query: query(symbol, arguments)? })
}

fn issued(text: &str) -> Outcome<Issued> {
    let [ticket, symbol, arguments, to] = fields(text)?;
    Ok(Issued {
        ticket: number(ticket)?,
        query: query(symbol, arguments)?,
        locations: locations(to)?,
    })
}

fn reply(text: &str) -> Outcome<Reply> {
    let [ticket, symbol, value] = fields(text)?;
    Ok(Reply { ticket: number(ticket)?, symbol: symbol.into(), value: value.into() })
}

fn held(text: &str) -> Outcome<Held> {
    let [after, late, to] = fields(text)?;
    Ok(Held { after: number(after)?, reply: reply(late)?, locations: locations(to)? })
}

fn step(text: &str) -> Outcome<Step> {
    let [queries, cancelled, rounds, next_round, late] = fields(text)?;
    Ok(Step {
        queries: each(queries, issued)?,
        cancelled: each(cancelled, number)?,
        rounds: each(rounds, |round| each(round, reply))?,
        next_round: each(next_round, reply)?,
        held: each(late, held)?,
    })
}

fn choices(text: &str) -> Outcome<saved::Choices> {
    let pick = |text: &str| {
        let [place, index, count] = fields(text)?;
        Ok(Pick { place: number(place)?, index: number(index)?, count: number(count)? })
    };
    let [seed, steps, picks] = fields(text)?;
    Ok(saved::Choices { seed: number(seed)?, steps: number(steps)?, picks: each(picks, pick)? })
}

fn timers(text: &str) -> Outcome<saved::Timers> {
    let time = |text: &str| {
        let [seconds, nanoseconds] = fields(text)?;
        let part = Duration::from_nanos(number(nanoseconds)?);
        Ok(Duration::from_secs(number(seconds)?).saturating_add(part))
    };
    let deadline =
        |text: &str| fields(text).and_then(|[ticket, at]| Ok((number(ticket)?, time(at)?)));
    let [latest, deadlines] = fields(text)?;
    Ok(saved::Timers { time: time(latest)?, deadlines: each(deadlines, deadline)? })
}

fn processes(text: &str) -> Outcome<saved::Processes> {
    let all = items(text)?;
    let (&[has_main, is_stalled, pauses, ready_ones, points], called @ ([] | [_])) =
        all.split_first_chunk().ok_or_else(wrong_length)?
    else {
        return Err(wrong_length());
    };
    Ok(saved::Processes {
        has_main: has_main == "1",
        is_stalled: is_stalled == "1",
        pauses: each(pauses, pause)?,
        ready: each(ready_ones, ready)?,
        points: each(points, point)?,
        calls: called.first().copied().map(calls).transpose()?,
    })
}

fn calls(text: &str) -> Outcome<saved::Calls> {
    let end = |text: &str| {
        (text != "[]")
            .then(|| fields(text).and_then(|[point, values]| frame(point, values)))
            .transpose()
    };
    let result = |text: &str| fields(text).and_then(|[call, to]| Ok((number(call)?, end(to)?)));
    let [next, end_of_main, results] = fields(text)?;
    Ok(saved::Calls {
        next: number(next)?,
        end_of_main: end(end_of_main)?,
        results: each(results, result)?,
    })
}

fn frame(point: &str, values: &str) -> Outcome<saved::Frame> {
    Ok(saved::Frame { point: number(point)?, values: each(values, |text| Ok(text.into()))? })
}

fn link(text: &str) -> Outcome<saved::Link> {
    fields(text).and_then(|[pause, arm]| Ok((number(pause)?, number(arm)?)))
}

fn parent(text: &str) -> Outcome<Option<saved::Parent>> {
    Ok(match text {
        "[]" => None,
        _ if text.contains(',') => Some(saved::Parent::Arm(link(text)?)),
        _ => Some(saved::Parent::Call(fields(text).and_then(|[call]| number(call))?)),
    })
}

fn pause(text: &str) -> Outcome<saved::Pause> {
    let [point, values, above, first_ticket, open] = fields(text)?;
    Ok(saved::Pause {
        frame: frame(point, values)?,
        parent: parent(above)?,
        first_ticket: number(first_ticket)?,
        open: each(open, number)?,
    })
}

fn ready(text: &str) -> Outcome<saved::Ready> {
    Ok(match items(text)?[..] {
        [to, point, values] => saved::Ready::Frame(frame(point, values)?, parent(to)?),
        [to, given] => saved::Ready::Reply(link(to)?, reply(given)?),
        _ => saved::Ready::Until(
            fields(text).and_then(|[to]| fields(to)).and_then(|[pause]| number(pause))?,
        ),
    })
}

fn point(text: &str) -> Outcome<saved::Point> {
    let [stage, signature, branches, has_twin, variables] = fields(text)?;
    let variables: Vec<String> = each(variables, decode)?;
    let variable =
        |pair: &[String]| saved::Variable { name: pair[0].clone(), ty: Some(pair[1].clone()) };
    Ok(saved::Point {
        stage: stage.into(),
        signature: decode(signature)?,
        branches: decode(branches)?,
        has_twin: has_twin == "1",
        moves: Vec::new(),
        variables: variables.chunks_exact(2).map(variable).collect(),
    })
}
