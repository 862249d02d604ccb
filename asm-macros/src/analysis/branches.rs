//! The branches of `main` that a machine is likely to take many times in a row.
//!
//! Each gets a loop of its own, which evaluates the rules until it comes to another branch, and
//! then gives up. So whatever stands outside the branches must be cheap to evaluate in vain.

use std::collections::HashMap;

use crate::model::{Kind, NodeId, Program, Rule, Shape, Term};
use crate::std_methods::{self, Fact};

/// As many as the runtime has loops for.
const MAX_BRANCHES: usize = 8;

/// Wraps them in [`Rule::Branch`], and says how many have a loop.
pub fn mark(program: &mut Program) -> u8 {
    let mut main = std::mem::replace(&mut program.main, Rule::SKIP);
    let mut costs = Costs { program, nodes: HashMap::new() };
    let mut branches = Vec::new();
    if costs.splits(&main) {
        costs.split(&mut main, &mut branches);
    }
    let halt = program.symbols.len() - 1;
    let repeats = |rule: &Rule| {
        let ends = |rule: &&Rule| match rule {
            Rule::Update { location, .. } => location.symbol == halt && location.key.is_empty(),
            rule => matches!(rule, Rule::Fail(..)),
        };
        let is_last = members(rule).iter().all(ends);
        // A query-free machine tries every step speculatively, and a `forall` gains nothing from a loop.
        let loops =
            program.externals.is_empty() && rule.has(&|it| matches!(it, Rule::Forall { .. }));
        !(is_last || loops || rule.asks())
    };
    let mut count = 0;
    if (1..=MAX_BRANCHES).contains(&branches.iter().filter(|rule| repeats(rule)).count()) {
        for branch in branches {
            let number = repeats(branch).then_some(count);
            count += u8::from(number.is_some());
            *branch = Rule::Branch(number, std::mem::replace(branch, Rule::SKIP).into());
        }
    }
    program.main = main;
    count
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    /// A few operations on symbols without parameters, which tend to say what phase the machine is in.
    Control,
    /// A few more, on tables or elements.
    Data,
    Unknown,
}

struct Costs<'a> {
    program: &'a Program,
    nodes: HashMap<NodeId, Cost>,
}

/// The rules that run in parallel in a block.
fn members(rule: &Rule) -> Vec<&Rule> {
    match rule {
        Rule::Block(_) | Rule::Titled(..) => {
            rule.subrules().into_iter().flat_map(members).collect()
        }
        other => vec![other],
    }
}

fn members_mut(rule: &mut Rule) -> Vec<&mut Rule> {
    match rule {
        Rule::Block(_) | Rule::Titled(..) => {
            rule.subrules_mut().into_iter().flat_map(members_mut).collect()
        }
        other => vec![other],
    }
}

impl Costs<'_> {
    /// For each member of the block, whether it chooses between branches.
    fn choosers(&mut self, block: &Rule) -> Vec<bool> {
        let members = members(block);
        let are_all_ifs = members.iter().all(|rule| matches!(rule, Rule::If { .. }));
        let most = if are_all_ifs { Cost::Data } else { Cost::Control };
        let chooses = |rule: &Rule| {
            matches!(rule, Rule::If { .. } | Rule::Match { .. })
                && rule.terms().into_iter().all(|term| self.term(term) <= most)
        };
        members.into_iter().map(chooses).collect()
    }

    fn splits(&mut self, block: &Rule) -> bool {
        let choosers = self.choosers(block);
        let mut others =
            members(block).into_iter().zip(&choosers).filter(|(_, chooses)| !**chooses);
        choosers.contains(&true) && others.all(|(rule, _)| self.is_cheap(rule))
    }

    fn split<'r>(&mut self, block: &'r mut Rule, branches: &mut Vec<&'r mut Rule>) {
        let choosers = self.choosers(block);
        for (chooser, _) in members_mut(block).into_iter().zip(choosers).filter(|it| it.1) {
            for body in chooser.subrules_mut() {
                if self.splits(body) {
                    self.split(body, branches);
                } else if !members(body).is_empty() {
                    branches.push(body);
                }
            }
        }
    }

    fn is_cheap(&mut self, rule: &Rule) -> bool {
        !matches!(rule, Rule::Forall { .. } | Rule::Choose(_) | Rule::Change(_) | Rule::Seq(_))
            && rule.terms().into_iter().all(|term| self.term(term) < Cost::Unknown)
            && rule.subrules().into_iter().all(|rule| self.is_cheap(rule))
    }

    fn term(&mut self, term: &Term) -> Cost {
        let own = match &term.kind {
            _ if term.asks() => Cost::Unknown,
            Kind::Shared(node) => self.nodes.get(node).copied().unwrap_or_else(|| {
                let cost = self.term(&self.program.nodes[*node]);
                *self.nodes.entry(*node).or_insert(cost)
            }),
            Kind::Read(location) if !location.key.is_empty() => {
                if self.program.symbols[location.symbol].is_dense() {
                    Cost::Data
                } else {
                    Cost::Unknown
                }
            }
            Kind::Index(_) => Cost::Data,
            Kind::Call(call) => self.term(&self.program.functions[call.function].body),
            Kind::Rust { tokens, shape: Shape::Other, .. } => {
                let call = syn::parse2::<syn::ExprMethodCall>(tokens.clone());
                let is_size = call
                    .is_ok_and(|call| std_methods::has(&call.method.to_string(), Fact::Measures));
                if is_size { Cost::Control } else { Cost::Unknown }
            }
            Kind::Quorum(_) => Cost::Unknown,
            _ => Cost::Control,
        };
        term.operands().into_iter().map(|(operand, _)| self.term(operand)).fold(own, Cost::max)
    }
}
