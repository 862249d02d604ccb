//! The control flow of one process, pauses included.

use std::collections::{BTreeSet, HashMap, HashSet};

use proc_macro2::Span;

use crate::model::{Arm, Callee, Kind, Pause, Program, Rule, ScopeId, Source, Term};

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
    call: Option<usize>,
    entry: usize,
}

/// Those of a process, in the nodes that the terms use too.
pub fn variables_in<'t>(
    program: &'t Program,
    terms: impl IntoIterator<Item = &'t Term>,
) -> Variables {
    let (mut terms, mut seen, mut found) =
        (Vec::from_iter(terms), HashSet::new(), Variables::new());
    while let Some(term) = terms.pop() {
        terms.extend(term.operands().into_iter().map(|(operand, _)| operand));
        match &term.kind {
            Kind::Bound { name, .. } => found.extend(program.processes.index_of(name)),
            Kind::Shared(node) if seen.insert(*node) => terms.push(&program.nodes[*node]),
            _ => {}
        }
    }
    found
}

impl<'a> Graph<'a> {
    pub fn of(program: &'a Program, body: &'a Rule) -> Self {
        let mut graph = Self {
            program,
            nodes: vec![Node::default()],
            targets: HashMap::new(),
            call: None,
            entry: 0,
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
        start
    }

    /// Gives the first node of the rule, after which comes `next`.
    fn before(&mut self, rule: &'a Rule, next: usize) -> usize {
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
            Rule::Valued(valued) => {
                let (then, start) = (self.arm(&valued.then, next), self.add([], Vec::new()));
                self.targets.insert(valued.scope, [then; 2]);
                let outer = self.call;
                self.call = valued.call.as_ref().map(|_| start).or(outer);
                let body = self.before(&valued.body, 0);
                (self.nodes[start].next, self.nodes[start].mark, self.call) =
                    (vec![body], valued.call.as_ref().map(Mark::Call), outer);
                vec![start]
            }
            Rule::Pause(pause) => vec![self.pause(pause, next)],
            Rule::Unreachable(end) => {
                let node = self.add([], Vec::new());
                self.nodes[node].mark = end.map(Mark::End);
                return node;
            }
            Rule::Finish(_) | Rule::Fail(..) => Vec::new(),
            Rule::Par(..) => {
                let (mut rules, mut terms) = (vec![rule], Vec::new());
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
        let arms = pause
            .waits
            .iter()
            .map(|wait| self.arm(&wait.arm, next))
            .chain(late.iter().copied())
            .collect();
        let conditions = pause
            .waits
            .iter()
            .filter_map(|wait| if let Source::Until(it) = &wait.source { Some(it) } else { None });
        let node = self.add(conditions, arms);
        self.nodes[node].mark = Some(Mark::Pause(pause, late));
        node
    }

    /// For each node that can be reached, those that lead to it.
    pub fn sources(&self) -> HashMap<usize, Vec<usize>> {
        let (mut sources, mut open) = (HashMap::from([(self.entry, Vec::new())]), vec![self.entry]);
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
