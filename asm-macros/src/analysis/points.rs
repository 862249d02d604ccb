//! The places at which a process can be between two steps, and what is stored at each.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use proc_macro2::{Ident, Span};
use quote::format_ident;
use syn::Type;

use super::graph::{Graph, Mark, Variables};
use crate::errors::Errors;
use crate::model::{PauseId, ProcessId, Program, Storage, Variable, Way};
use crate::syntax::{ITEMS, VALUE};
use crate::tokens::name_of;
use crate::types::borrows_briefly;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stage {
    Start,
    Pause(PauseId),
    Late(PauseId),
    Result,
    /// A source of the join at this pause, by its index.
    Part(PauseId, usize),
}

pub struct Point {
    pub root: ProcessId,
    pub stage: Stage,
    /// The root, and those that it has called.
    pub processes: Vec<String>,
    pub span: Span,
    pub signature: String,
    pub branches: String,
    /// The same with guards and loops.
    pub exact_branches: String,
    /// The branches that it does not take.
    pub rivals: String,
    /// The exact branches of the other pauses with its text.
    pub lookalikes: BTreeSet<String>,
    pub has_twin: bool,
    pub fields: Vec<Field>,
    /// The variables that are needed, stored or not.
    pub live: Variables,
    namesakes: HashMap<String, usize>,
}

pub struct Field {
    pub variable: Ident,
    pub name: String,
    pub ty: Type,
    pub origins: Vec<String>,
}

pub fn points(program: &Program, errors: &mut Errors) -> Vec<Point> {
    let mut finder = Finder {
        program,
        errors,
        points: Vec::new(),
        parts: HashMap::new(),
        reported: HashSet::new(),
    };
    for (id, root) in program.processes.roots() {
        let process = &program.processes.list[id];
        let name = name_of(&process.name);
        let live = root.parameters.iter().filter_map(|it| program.processes.index_of(it)).collect();
        let plain = |stage, word| {
            let signature = format!(">the {word} of {name}");
            Point::bare(id, stage, vec![name.clone()], process.name.span(), signature)
        };
        finder.add(Point { live, ..plain(Stage::Start, "start") });
        if process.hands_on_result {
            let field = |ty: &Type| Field {
                variable: format_ident!("__result"),
                name: format!("{name}.(result)"),
                ty: ty.clone(),
                origins: Vec::new(),
            };
            finder.points.push(Point {
                fields: process.result.iter().map(field).collect(),
                ..plain(Stage::Result, if process.event.is_some() { "answer" } else { "end" })
            });
        }
        finder.pauses(id, &Graph::of(program, &root.body));
    }
    number_twins(&mut finder.points);
    find_lookalikes(&mut finder.points);
    let with_parts = |point: Point| {
        let parts = finder.parts.remove(&point.stage);
        [point].into_iter().chain(parts.into_iter().flatten())
    };
    finder.points.into_iter().flat_map(with_parts).collect()
}

impl Point {
    /// One that has no variables, and that no branch leads to.
    fn bare(
        root: ProcessId,
        stage: Stage,
        processes: Vec<String>,
        span: Span,
        signature: String,
    ) -> Self {
        Self {
            root,
            stage,
            processes,
            span,
            signature,
            branches: String::new(),
            exact_branches: String::new(),
            rivals: String::new(),
            lookalikes: BTreeSet::new(),
            has_twin: false,
            fields: Vec::new(),
            live: Variables::new(),
            namesakes: HashMap::new(),
        }
    }
}

struct Finder<'a> {
    program: &'a Program,
    errors: &'a mut Errors,
    points: Vec<Point>,
    /// Those of each join. A snapshot knows them by their join and their index.
    parts: HashMap<Stage, Vec<Point>>,
    reported: HashSet<String>,
}

impl Finder<'_> {
    fn pauses(&mut self, root: ProcessId, graph: &Graph) {
        let sources = graph.sources();
        let live = graph.live(&sources);
        for (at, node) in
            graph.nodes.iter().enumerate().rev().filter(|(at, _)| sources.contains_key(at))
        {
            match &node.mark {
                Some(Mark::End(span)) => self
                    .errors
                    .at(*span, "this process can reach its end without a result; `return` one"),
                Some(Mark::Pause(pause, late)) => {
                    let point = |stage, live| Point {
                        span: pause.span,
                        live,
                        ..self.describe(root, stage, graph, &sources, at)
                    };
                    let live_at = |nodes: &[usize]| -> Variables {
                        nodes.iter().flat_map(|it| &live[*it]).copied().collect()
                    };
                    // The pauses in an `async` block keep the variables for the other arms.
                    let rivals = graph.rivals.get(&pause.id);
                    let kept = if rivals.is_some() { live_at(late) } else { live[at].clone() };
                    let paused = point(Stage::Pause(pause.id), kept);
                    let parts = pause
                        .join()
                        .iter()
                        .flat_map(|join| join.parts())
                        .map(|part| {
                            let stage = Stage::Part(pause.id, part.index);
                            Point::bare(
                                root,
                                stage,
                                paused.processes.clone(),
                                pause.span,
                                part.index.to_string(),
                            )
                        })
                        .collect();
                    let late =
                        (!late.is_empty()).then(|| point(Stage::Late(pause.id), live_at(late)));
                    let for_rivals =
                        rivals.map(|arms| point(Stage::Pause(pause.id), live_at(arms)));
                    self.parts.insert(paused.stage, parts);
                    [paused].into_iter().chain(late).for_each(|point| self.add(point));
                    // Those need types, even if the block has no pause.
                    drop(for_rivals.map(|point| self.with_fields(point)));
                }
                _ => {}
            }
        }
    }

    /// Each process on the way is described on its own, so that an edit of one that has returned changes nothing.
    fn describe(
        &self,
        root: ProcessId,
        stage: Stage,
        graph: &Graph,
        sources: &HashMap<usize, Vec<usize>>,
        pause: usize,
    ) -> Point {
        let mut processes = Vec::new();
        let mut parts = Vec::new();
        let mut branches = Vec::new();
        let mut namesakes = HashMap::new();
        for own in std::iter::successors(Some(pause), |at| graph.nodes[*at].call) {
            let in_scope = graph.nodes[own].mark.as_ref().and_then(Mark::in_scope);
            namesakes.extend(in_scope.iter().flat_map(|it| &it.namesakes).cloned());
            let call = graph.nodes[own].call;
            let process = match call.and_then(|call| graph.nodes[call].mark.as_ref()) {
                Some(Mark::Call(callee)) => callee.process,
                _ => root,
            };
            let mut open = vec![own];
            let mut seen = HashSet::from([own]);
            let mut lines = BTreeMap::new();
            while let Some(at) = open.pop() {
                if let Some((id, text, ways)) = graph.nodes[at]
                    .mark
                    .as_ref()
                    .filter(|_| graph.nodes[at].call == call)
                    .and_then(line)
                {
                    lines.insert(id, format!("{}{text}", if at == own { ">" } else { "" }));
                    branches.extend((at == own).then_some(ways));
                }
                open.extend(
                    sources[&at].iter().filter(|from| Some(**from) != call && seen.insert(**from)),
                );
            }
            processes.push(name_of(&self.program.processes.list[process].name));
            parts.push(
                lines
                    .into_values()
                    .fold(format!("in {}", processes[processes.len() - 1]), |all, line| {
                        all + "\n" + &line
                    }),
            );
        }
        processes.reverse();
        parts.reverse();
        branches.reverse();
        let joined = |text: fn(&Way) -> &str| {
            branches.iter().map(|way| text(way)).collect::<Vec<_>>().join("\n")
        };
        Point {
            root,
            stage,
            processes,
            span: Span::call_site(),
            signature: parts.join("\n"),
            branches: joined(|way| &way.released),
            exact_branches: joined(|way| &way.exact),
            rivals: joined(|way| &way.rivals),
            lookalikes: BTreeSet::new(),
            has_twin: false,
            fields: Vec::new(),
            live: Variables::new(),
            namesakes,
        }
    }

    fn add(&mut self, point: Point) {
        let point = self.with_fields(point);
        self.points.push(point);
    }

    /// Works out the fields that its live variables need.
    fn with_fields(&mut self, mut point: Point) -> Point {
        let processes = &self.program.processes;
        let mut stored = BTreeMap::new();
        let mut open: Vec<_> = point.live.iter().rev().copied().collect();
        while let Some(index) = open.pop() {
            let variable @ Variable { renamed, name, storage, .. } = &processes.variables[index];
            match storage {
                Storage::Typed(ty) if !borrows_briefly(ty) => {
                    // With the count, none gets the value of another after an edit that drops one.
                    let name = match point.namesakes.get(name) {
                        Some(count) => format!("{name}#{}/{count}", variable.shadows + 1),
                        None => name.clone(),
                    };
                    stored.insert(
                        index,
                        Field {
                            variable: renamed.clone(),
                            name,
                            ty: (**ty).clone(),
                            origins: variable.origins.clone(),
                        },
                    );
                }
                Storage::PartOf { whole, .. } => {
                    open.extend(processes.index_of(whole).filter(|it| point.live.insert(*it)))
                }
                _ if self.reported.insert(format!(
                    "{:?}",
                    variable.written.span().resolved_at(Span::call_site())
                )) =>
                {
                    self.errors.at(variable.written.span(), advice(variable))
                }
                _ => {}
            }
        }
        Point { fields: stored.into_values().collect(), ..point }
    }
}

fn line<'a>(mark: &Mark<'a>) -> Option<(PauseId, String, &'a Way)> {
    match mark {
        Mark::Pause(pause, _) => {
            let sources: Vec<_> = pause.waits.iter().map(|wait| &*wait.text).collect();
            Some((pause.id, sources.join(" | "), &pause.way))
        }
        Mark::Call(callee) => Some((callee.id, callee.text.clone(), &callee.way)),
        Mark::End(_) => None,
    }
}

fn advice(Variable { written: name, storage, is_mutable, is_item, .. }: &Variable) -> String {
    let mutable = if *is_mutable { "mut " } else { "" };
    match (name.to_string(), storage) {
        (text, Storage::Typed(_)) => {
            let what = if text.starts_with("__") { "this".into() } else { format!("`{name}`") };
            format!("{what} is stored while the process waits, so it cannot borrow; use a type that owns its value, with no `_` in it")
        }
        (text, _) if text.starts_with(ITEMS) => {
            "this loop pauses, so its items are stored and need a type; write `for item: Type in ..`".into()
        }
        (text, _) if text.starts_with(VALUE) => {
            "this value is stored while the process waits for another, so it needs a type; name it first with `let value: Type = ..;`".into()
        }
        _ if *is_item => {
            format!("`{name}` is stored while the process waits, so it needs a type; write `for item: Type in ..`")
        }
        _ => format!("`{name}` is stored while the process waits, so it needs a type; write `let {mutable}{name}: Type = ..;`, which can also follow the pattern that binds it; a borrow cannot last across a pause"),
    }
}

fn number_twins(points: &mut [Point]) {
    let mut alike = HashMap::<_, Vec<&mut Point>>::new();
    for point in points {
        alike
            .entry((std::mem::discriminant(&point.stage), point.signature.clone()))
            .or_default()
            .push(point);
    }
    for twins in alike.values_mut().filter(|twins| twins.len() > 1) {
        twins.iter_mut().for_each(|twin| twin.has_twin = true);
        number_equal(twins.iter_mut().map(|twin| &mut twin.branches).collect());
        number_equal(twins.iter_mut().map(|twin| &mut twin.exact_branches).collect());
    }
}

fn number_equal(texts: Vec<&mut String>) {
    let plain: Vec<String> = texts.iter().map(|text| (*text).clone()).collect();
    for (index, text) in texts.into_iter().enumerate() {
        let count = |among: &[String]| among.iter().filter(|other| **other == plain[index]).count();
        if count(&plain) > 1 {
            *text += &format!(" ({} of {})", count(&plain[..=index]), count(&plain));
        }
    }
}

fn find_lookalikes(points: &mut [Point]) {
    let mut alike = HashMap::<_, Vec<&mut Point>>::new();
    for point in points {
        let own =
            point.signature.split('\n').filter(|line| line.starts_with('>')).collect::<String>();
        alike
            .entry((std::mem::discriminant(&point.stage), point.processes.clone(), own))
            .or_default()
            .push(point);
    }
    for points in alike.into_values() {
        let all: BTreeSet<_> = points.iter().map(|point| point.exact_branches.clone()).collect();
        for point in points {
            point.lookalikes =
                all.iter().filter(|other| **other != point.exact_branches).cloned().collect();
        }
    }
}
