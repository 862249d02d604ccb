//! Where in one generated function each shared node is computed.
//!
//! An abbreviation means substitution, so a node must not be evaluated unless a use is. It must
//! also be evaluated at most once, and written out once. So it goes to the innermost region that
//! holds all its uses, and is computed there at once only if that region is sure to need it.

use std::collections::{BTreeMap, HashMap};

use crate::model::{Kind, NodeId, Program, Reach, Rule, ScopeId, Shape, Term};

/// Nodes inlined into one another, which makes the generator recurse.
const MAX_INLINING: usize = 4;

/// Code that runs from start to end once it is entered, named by the rule or term that it holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Region {
    Rule(*const Rule),
    Term(*const Term),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Placed {
    /// At its only use.
    Inline,
    Eager,
    /// By the first use that is reached.
    Lazy,
    /// By the caller of the function.
    Given,
}

#[derive(Clone, Default)]
pub struct Placement {
    pub placed: HashMap<NodeId, Placed>,
    /// The nodes that each region declares, latest first.
    pub declared: HashMap<Region, Vec<NodeId>>,
}

struct Area {
    region: Option<Region>,
    parent: usize,
    depth: usize,
    binds: Option<ScopeId>,
    /// Nodes move out of it if they can: it repeats, or its variables die before its result does.
    expels: bool,
}

#[derive(Clone, Copy)]
struct Use {
    area: usize,
    reach: Reach,
    /// Whether the use is part of a stored value, which no temporary may be borrowed for.
    is_stored: bool,
    inlining: usize,
}

struct Planner<'a> {
    program: &'a Program,
    areas: Vec<Area>,
    uses: BTreeMap<NodeId, Vec<Use>>,
}

impl Placement {
    pub fn of_rule(program: &Program, rule: &Rule) -> Self {
        let mut planner = Planner::new(program, Region::Rule(rule));
        planner.rule(rule, 0);
        planner.place(&[])
    }

    pub fn of_term(program: &Program, term: &Term, given: &[NodeId]) -> Self {
        let mut planner = Planner::new(program, Region::Term(term));
        planner.term(term, Use::direct(0));
        planner.place(given)
    }
}

impl Use {
    fn direct(area: usize) -> Self {
        Self { area, reach: Reach::Always, is_stored: false, inlining: 0 }
    }
}

impl<'a> Planner<'a> {
    fn new(program: &'a Program, root: Region) -> Self {
        let root = Area { region: Some(root), parent: 0, depth: 0, binds: None, expels: false };
        Self { program, areas: vec![root], uses: BTreeMap::new() }
    }

    fn open(
        &mut self,
        parent: usize,
        region: Option<Region>,
        binds: Option<ScopeId>,
        expels: bool,
    ) -> usize {
        self.areas.push(Area {
            region,
            parent,
            depth: self.areas[parent].depth + 1,
            binds,
            expels,
        });
        self.areas.len() - 1
    }

    fn branch(&mut self, rule: &Rule, parent: usize, binds: Option<ScopeId>, repeats: bool) {
        let area = self.open(parent, Some(Region::Rule(rule)), binds, repeats);
        self.rule(rule, area);
    }

    fn rule(&mut self, rule: &Rule, mut area: usize) {
        match rule {
            Rule::Block(rules) => rules.iter().for_each(|rule| self.rule(rule, area)),
            Rule::Seq(sequence) => self.branch(&sequence.body, area, Some(sequence.scope), false),
            Rule::Statement(scope, rule) => self.branch(rule, area, Some(*scope), false),
            Rule::Repeat { scope, over, body } => {
                over.iter().for_each(|over| self.term(&over.range, Use::direct(area)));
                self.branch(body, area, Some(*scope), true);
            }
            Rule::Titled(_, rule) | Rule::Par(_, rule) | Rule::Piece(rule) => self.rule(rule, area),
            Rule::Branch(_, rule) => self.branch(rule, area, None, false),
            Rule::If { arms, otherwise } => {
                for (index, (guard, body)) in arms.iter().enumerate() {
                    if index > 0 {
                        area = self.open(area, Some(Region::Term(guard)), None, false);
                    }
                    self.term(guard, Use::direct(area));
                    self.branch(body, area, None, false);
                }
                self.branch(otherwise, area, None, false);
            }
            Rule::Match { term, arms } => {
                self.term(term, Use { is_stored: true, ..Use::direct(area) });
                for arm in arms {
                    if let Some((scope, guard)) = &arm.guard {
                        let area = self.open(area, Some(Region::Term(guard)), Some(*scope), false);
                        self.term(guard, Use::direct(area));
                    }
                    self.branch(&arm.body, area, Some(arm.scope), false);
                }
            }
            Rule::Choose(choice) => {
                let mut inner = area;
                let terms = rule.terms();
                for (index, term) in terms.iter().enumerate() {
                    if let Some(over) = index.checked_sub(1).map(|outer| &choice.over[outer]) {
                        inner = self.open(inner, Some(Region::Term(*term)), Some(over.scope), true);
                    }
                    // A candidate may borrow from its range.
                    self.term(
                        term,
                        Use { is_stored: index < choice.over.len(), ..Use::direct(inner) },
                    );
                }
                self.branch(&choice.chosen.body, area, Some(choice.chosen.scope), false);
                self.branch(&choice.otherwise, area, None, false);
            }
            Rule::Pause(_) | Rule::Valued(_) => {
                rule.terms().into_iter().for_each(|term| {
                    self.term(term, Use { reach: Reach::Maybe, ..Use::direct(area) })
                });
                rule.subrules().into_iter().for_each(|body| self.branch(body, area, None, false));
            }
            Rule::Forall { over, body } => {
                self.term(&over.range, Use::direct(area));
                self.branch(body, area, Some(over.scope), true);
            }
            _ => rule.terms().into_iter().for_each(|term| self.term(term, Use::direct(area))),
        }
    }

    fn term(&mut self, term: &Term, at: Use) {
        match &term.kind {
            Kind::Shared(node) => self.uses.entry(*node).or_default().push(at),
            Kind::Quorum(quorum) => {
                quorum
                    .threshold
                    .iter()
                    .chain([&quorum.over.range])
                    .for_each(|term| self.term(term, at));
                let area = self.open(
                    at.area,
                    Some(Region::Term(&quorum.body)),
                    Some(quorum.over.scope),
                    true,
                );
                self.term(&quorum.body, Use { inlining: at.inlining, ..Use::direct(area) });
            }
            kind => {
                let lends = matches!(kind, Kind::Rust { shape: Shape::Let, .. })
                    || at.is_stored && matches!(kind, Kind::Rust { shape: Shape::Borrow, .. });
                let at = Use { inlining: if lends { MAX_INLINING } else { at.inlining }, ..at };
                for (operand, reach) in term.operands() {
                    self.term(
                        operand,
                        Use { reach: if reach > at.reach { reach } else { at.reach }, ..at },
                    );
                }
            }
        }
    }

    fn common_area(&self, mut a: usize, mut b: usize) -> usize {
        while a != b {
            let deeper = if self.areas[a].depth > self.areas[b].depth { &mut a } else { &mut b };
            *deeper = self.areas[*deeper].parent;
        }
        a
    }

    /// Also says whether the node has moved out of a loop.
    fn home(&self, term: &Term, uses: &[Use]) -> (usize, bool) {
        let mut home =
            uses.iter().map(|at| at.area).reduce(|a, b| self.common_area(a, b)).unwrap_or(0);
        let mut area = home;
        let mut left_a_loop = false;
        while area != 0
            && !self.areas[area].binds.is_some_and(|scope| term.facts.scopes.contains(&scope))
        {
            let Area { parent, expels, binds, .. } = self.areas[area];
            if expels {
                home = parent;
                left_a_loop |= binds.is_some();
            }
            area = parent;
        }
        (home, left_a_loop)
    }

    /// A node is used only by later ones, so when its turn comes all its uses are known.
    fn place(mut self, given: &[NodeId]) -> Placement {
        let mut placement = Placement::default();
        while let Some((node, uses)) = self.uses.pop_last() {
            if given.contains(&node) {
                placement.placed.insert(node, Placed::Given);
                continue;
            }
            let term = &self.program.nodes[node];
            let (home, left_a_loop) = self.home(term, &uses);
            let is_sure = |at: &Use| at.area == home && at.reach == Reach::Always;
            // Laziness would cost more than a few primitive operations done in vain.
            // If they are lazy, one spelling of `life` takes 417 instructions in place of 116, though
            // some workloads then take up to 30% fewer.
            let is_free = term.facts.is_harmless && term.facts.is_primitive;
            let (placed, within) = match uses[..] {
                [only]
                    if !left_a_loop
                        && only.reach <= Reach::Maybe
                        && only.inlining < MAX_INLINING
                        && (!only.is_stored || term.facts.is_primitive) =>
                {
                    (Placed::Inline, Use { inlining: only.inlining + 1, ..only })
                }
                _ if is_free || uses.iter().any(is_sure) => {
                    (Placed::Eager, Use { is_stored: true, ..Use::direct(home) })
                }
                _ => {
                    let within = Use::direct(self.open(home, None, None, true));
                    (Placed::Lazy, Use { is_stored: true, ..within })
                }
            };
            self.term(term, within);
            placement.placed.insert(node, placed);
            if let (Some(region), false) = (self.areas[home].region, placed == Placed::Inline) {
                placement.declared.entry(region).or_default().push(node);
            }
        }
        placement
    }
}
