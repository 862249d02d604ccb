//! The control flow of one process, pauses included.

use std::collections::{BTreeSet, HashMap, HashSet};

use proc_macro2::{Ident, Span};

use crate::model::{
    Arm, Callee, InScope, Kind, Pause, PauseId, Program, Rule, ScopeId, Source, Storage, Term, Wait,
};

pub type Variables = BTreeSet<usize>;

#[derive(Default)]
pub struct Node<'a> {
    uses: Variables,
    declares: Variables,
    next: Vec<usize>,
    pub mark: Option<Mark<'a>>,
    /// The node of the innermost call around it.
    pub call: Option<usize>,
}

pub enum Mark<'a> {
    /// With the first node of each `late` block.
    Pause(&'a Pause, Vec<usize>),
    Call(&'a Callee),
    /// The end of this process, which needs a result.
    End(Span),
}

pub struct Graph<'a> {
    program: &'a Program,
    pub nodes: Vec<Node<'a>>,
    /// Where a `break` and a `continue` go.
    targets: HashMap<ScopeId, [usize; 2]>,
    /// For a `select` with an `async` arm, the first node of each other arm.
    pub rivals: HashMap<PauseId, Vec<usize>>,
    call: Option<usize>,
    entry: usize,
    starts: HashMap<Start, usize>,
}

/// Where a step can come in.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Start {
    Rule(*const Rule),
    Arm(*const Arm),
}

/// The variables that are still to be used at each statement of a process.
pub struct Liveness {
    starts: HashMap<Start, usize>,
    live: Vec<Variables>,
    /// The variables that a pause drops before the end of their block.
    pub dropped_early: Variables,
}

impl Liveness {
    pub fn of(program: &Program, body: &Rule) -> Self {
        let graph = Graph::of(program, body);
        let sources = graph.sources();
        let live = graph.live(&sources);
        let mut dropped_early = Variables::new();
        for &at in
            sources.keys().filter(|at| matches!(graph.nodes[**at].mark, Some(Mark::Pause(..))))
        {
            let marks = std::iter::successors(Some(at), |at| graph.nodes[*at].call);
            let in_scope = marks.filter_map(|at| graph.nodes[at].mark.as_ref()?.in_scope());
            dropped_early
                .extend(in_scope.flat_map(|it| &it.variables).filter(|it| !live[at].contains(it)));
        }
        Self { starts: graph.starts, live, dropped_early }
    }

    pub fn at(&self, start: Start) -> &Variables {
        &self.live[self.starts[&start]]
    }
}

impl<'a> Mark<'a> {
    pub fn in_scope(&self) -> Option<&'a InScope> {
        match self {
            Self::Pause(pause, _) => Some(&pause.in_scope),
            Self::Call(callee) => Some(&callee.in_scope),
            Self::End(_) => None,
        }
    }
}

/// Those of a process, in the nodes that the terms use too.
pub fn variables_in<'t>(
    program: &'t Program,
    terms: impl IntoIterator<Item = &'t Term>,
) -> Variables {
    let mut terms = Vec::from_iter(terms);
    let mut seen = HashSet::new();
    let mut found = Variables::new();
    while let Some(term) = terms.pop() {
        terms.extend(term.operands().into_iter().map(|(operand, _)| operand));
        match &term.kind {
            Kind::Bound { name, .. } => found.extend(with_wholes(program, name)),
            Kind::Shared(node) if seen.insert(*node) => terms.push(&program.nodes[*node]),
            _ => {}
        }
    }
    found
}

/// A variable that is matched anew needs the one that it is a part of.
fn with_wholes<'p>(program: &'p Program, name: &Ident) -> impl Iterator<Item = usize> + use<'p> {
    let processes = &program.processes;
    std::iter::successors(processes.index_of(name), |index| {
        match &processes.variables[*index].storage {
            Storage::PartOf { whole, .. } => processes.index_of(whole),
            _ => None,
        }
    })
}

impl<'a> Graph<'a> {
    pub fn of(program: &'a Program, body: &'a Rule) -> Self {
        let mut graph = Self {
            program,
            nodes: vec![Node::default()],
            targets: HashMap::new(),
            rivals: HashMap::new(),
            call: None,
            entry: 0,
            starts: HashMap::new(),
        };
        graph.entry = graph.before(body, 0);
        graph
    }

    fn add(&mut self, terms: impl IntoIterator<Item = &'a Term>, next: Vec<usize>) -> usize {
        let uses = variables_in(self.program, terms);
        self.nodes.push(Node { uses, next, call: self.call, ..Node::default() });
        self.nodes.len() - 1
    }

    fn arm(&mut self, arm: &'a Arm, next: usize) -> usize {
        let body = self.before(&arm.body, next);
        let guard = self.add(arm.guard.iter().map(|(_, guard)| guard), vec![body]);
        let start = self.add([], vec![guard]);
        self.nodes[start].declares =
            arm.variables.iter().filter_map(|it| self.program.processes.index_of(it)).collect();
        self.starts.insert(Start::Arm(arm), start);
        start
    }

    /// Gives the first node of the rule, after which comes `next`.
    fn before(&mut self, rule: &'a Rule, next: usize) -> usize {
        let start = self.nodes_of(rule, next);
        self.starts.insert(Start::Rule(rule), start);
        start
    }

    fn nodes_of(&mut self, rule: &'a Rule, next: usize) -> usize {
        let after = match rule {
            Rule::Block(rules) => {
                return rules.iter().rev().fold(next, |next, rule| self.before(rule, next));
            }
            Rule::Match { arms, .. } => arms.iter().map(|arm| self.arm(arm, next)).collect(),
            Rule::Choose(choice) => {
                vec![self.arm(&choice.chosen, next), self.before(&choice.otherwise, next)]
            }
            Rule::Repeat { scope, over, body } => {
                let head = self.add([], over.iter().map(|_| next).collect());
                self.targets.insert(*scope, [next, head]);
                let body = self.before(body, head);
                self.nodes[head].next.push(body);
                vec![head]
            }
            Rule::Leave { scope, continues } => vec![self.targets[scope][usize::from(*continues)]],
            Rule::Yield(scope, _) => vec![self.targets[scope][0]],
            Rule::MayYield(scope) => vec![self.targets[scope][0], next],
            Rule::Valued(valued) => {
                let then = self.arm(&valued.then, next);
                let start = self.add([], Vec::new());
                self.targets.insert(valued.scope, [then; 2]);
                let outer = self.call;
                self.call = valued.call.as_ref().map(|_| start).or(outer);
                let body = self.before(&valued.body, 0);
                self.nodes[start].next = vec![body];
                self.nodes[start].mark = valued.call.as_ref().map(Mark::Call);
                self.call = outer;
                if valued.is_inline { vec![start, then] } else { vec![start] }
            }
            Rule::Pause(pause) => vec![self.pause(pause, next)],
            Rule::Unreachable(end) => {
                let node = self.add([], Vec::new());
                self.nodes[node].mark = end.map(Mark::End);
                return node;
            }
            Rule::Finish(_) | Rule::Fail(..) => Vec::new(),
            Rule::Par(..) => {
                let mut rules = vec![rule];
                let mut terms = Vec::new();
                while let Some(rule) = rules.pop() {
                    rules.extend(rule.subrules());
                    terms.extend(rule.terms());
                }
                return self.add(terms, vec![next]);
            }
            _ if rule.subrules().is_empty() => vec![next],
            _ => rule.subrules().into_iter().map(|rule| self.before(rule, next)).collect(),
        };
        match rule {
            Rule::Match { term, .. } => self.add([term], after),
            _ => self.add(rule.terms(), after),
        }
    }

    fn pause(&mut self, pause: &'a Pause, next: usize) -> usize {
        let late: Vec<_> = pause
            .waits
            .iter()
            .filter_map(|wait| wait.late.as_ref())
            .map(|late| self.arm(late, 0))
            .collect();
        let is_block = |wait: &&Wait| matches!(wait.source, Source::Block);
        let (blocks, others): (Vec<_>, Vec<_>) = pause.waits.iter().partition(is_block);
        let mut arms: Vec<_> = others.into_iter().map(|wait| self.arm(&wait.arm, next)).collect();
        for block in blocks {
            self.rivals.insert(pause.id, arms.clone());
            arms.push(self.arm(&block.arm, next));
        }
        arms.extend(&late);
        arms.extend(pause.enclosing.iter().flat_map(|outer| &self.rivals[&outer.select]));
        let node = self.add(pause.conditions().map(|(_, condition)| condition), arms);
        self.nodes[node].mark = Some(Mark::Pause(pause, late));
        pause.join().map_or(node, |join| self.before(&join.start, node))
    }

    /// For each node that can be reached, those that lead to it.
    pub fn sources(&self) -> HashMap<usize, Vec<usize>> {
        let mut sources = HashMap::from([(self.entry, Vec::new())]);
        let mut open = vec![self.entry];
        while let Some(from) = open.pop() {
            for &to in &self.nodes[from].next {
                open.extend((!sources.contains_key(&to)).then_some(to));
                sources.entry(to).or_default().push(from);
            }
        }
        sources
    }

    /// For each node, the variables that are still to be used when it is reached.
    pub fn live(&self, sources: &HashMap<usize, Vec<usize>>) -> Vec<Variables> {
        let mut live = vec![Variables::new(); self.nodes.len()];
        let mut open: Vec<_> = sources
            .keys()
            .flat_map(|at| self.nodes[*at].uses.iter().map(|used| (*at, *used)))
            .collect();
        while let Some((at, variable)) = open.pop() {
            if live[at].insert(variable) {
                let earlier = sources[&at]
                    .iter()
                    .filter(|from| !self.nodes[**from].declares.contains(&variable));
                open.extend(earlier.map(|from| (*from, variable)));
            }
        }
        live
    }
}
