//! Rules.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, Span, TokenStream};
use syn::Type;

use super::{
    Change, Location, Part, Pause, ProcessId, ScopeId, Source, SymbolId, Term, UpdateId, Valued,
    Wait, WatchId,
};

pub enum Rule {
    Update {
        id: UpdateId,
        location: Location,
        value: Term,
    },
    Change(Box<Change>),
    Seq(Box<Sequence>),
    /// In a `seq`. What follows is reached only once it has succeeded.
    Statement(ScopeId, Box<Rule>),
    /// Parallel rules as one statement, with the symbols that they change.
    Par(BTreeSet<SymbolId>, Box<Rule>),
    /// A term that is evaluated for its effect.
    Do(Term),
    Repeat {
        scope: ScopeId,
        over: Option<Box<Binder>>,
        body: Box<Rule>,
    },
    Leave {
        scope: ScopeId,
        continues: bool,
    },
    Pause(Box<Pause>),
    Part(Box<Part>),
    Valued(Box<Valued>),
    Yield(ScopeId, Term),
    /// Says that a `?` in the next statement may yield to this scope. It does nothing itself.
    MayYield(ScopeId),
    /// Ends a process or a `late` block.
    Finish(Option<Term>),
    /// What follows a panic. With a process's name, its end, which it must not reach without a result.
    Unreachable(Option<Span>),
    Spawn(ProcessId, Vec<Term>),
    Issue(Term),
    Fail(Span, Option<String>),
    Block(Vec<Rule>),
    Titled(Title, Box<Rule>),
    If {
        arms: Vec<(Term, Rule)>,
        otherwise: Box<Rule>,
    },
    Match {
        term: Term,
        arms: Vec<Arm>,
    },
    Forall {
        over: Box<Binder>,
        body: Box<Rule>,
    },
    Choose(Box<Choice>),
    /// With its number, if it has a loop of its own.
    Branch(Option<u8>, Box<Rule>),
    Section(usize),
    /// A piece of a long `main` that shares abbreviations with another, and so gets a closure.
    Piece(Box<Rule>),
}

pub struct Sequence {
    pub id: UpdateId,
    pub scope: ScopeId,
    pub span: Span,
    /// The symbols that it may change.
    pub symbols: BTreeSet<SymbolId>,
    /// Those of them that it more likely only reads.
    pub unlikely: BTreeSet<SymbolId>,
    pub watches: Vec<WatchId>,
    /// In a `forall`, what is known of the keys at which it changes each table.
    pub keys: BTreeMap<SymbolId, Vec<Term>>,
    pub body: Rule,
}

pub enum Title {
    /// A rule's first few words, by which a reader finds it in the expansion.
    Words(String),
    /// The name of a rule that is called, which a counterexample shows.
    Call(String),
}

pub struct Choice {
    pub place: Stamp,
    pub over: Vec<Binder>,
    pub guard: Option<Term>,
    /// Its pattern is a tuple, for an item of each range.
    pub chosen: Arm,
    /// Each variable of that pattern: as it is written, and as it is renamed.
    pub names: Vec<(String, Ident)>,
    pub otherwise: Rule,
}

/// Tells a choice or a `must_vary` query from every other of its step.
#[derive(Clone)]
pub struct Stamp {
    pub number: u64,
    pub loops: Vec<ScopeId>,
}

pub struct Arm {
    pub pattern: TokenStream,
    pub binds: bool,
    /// Those of its pattern, in a process.
    pub variables: Vec<Ident>,
    /// The guard has a scope of its own, because no statement can stand before both it and the body.
    pub guard: Option<(ScopeId, Term)>,
    pub scope: ScopeId,
    pub body: Rule,
}

/// `pattern in range`.
#[derive(Clone)]
pub struct Binder {
    pub scope: ScopeId,
    pub pattern: TokenStream,
    /// The variable's type, if it is written.
    pub item: Option<Type>,
    pub range: Term,
    /// Whether the pattern is one variable, which never takes a value twice.
    pub is_distinct: bool,
    /// Whether it is distinct, and the range is written with a start and an end.
    pub has_two_ends: bool,
}

impl Rule {
    pub const SKIP: Self = Self::Block(Vec::new());

    /// Whether it or a rule in it passes the test.
    pub fn has(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.subrules().into_iter().any(|rule| rule.has(test))
    }

    pub fn chooses(&self) -> bool {
        self.has(&|rule| matches!(rule, Self::Choose(_)))
    }

    pub fn asks(&self) -> bool {
        self.has(&|rule| rule.terms().into_iter().any(Term::asks))
    }

    /// What the rule itself starts and then waits for.
    pub fn sources(&self) -> Vec<&Source> {
        match self {
            Self::Pause(pause) => pause.waits.iter().map(|wait| &wait.source).collect(),
            Self::Part(part) => vec![&part.source],
            _ => Vec::new(),
        }
    }

    /// Its own terms, and those of the rules in it.
    pub fn all_terms(&self) -> Vec<&Term> {
        let inner = self.subrules().into_iter().flat_map(Self::all_terms);
        self.terms().into_iter().chain(inner).collect()
    }

    /// The terms that the rule itself holds.
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Update { location, value, .. } => location.key.iter().chain([value]).collect(),
            Self::Change(change) => change.terms(),
            Self::Issue(term) | Self::Do(term) | Self::Yield(_, term) => vec![term],
            Self::Finish(result) => result.iter().collect(),
            Self::Spawn(_, arguments) => arguments.iter().collect(),
            Self::Pause(pause) => {
                let terms = pause.waits.iter().flat_map(|wait| wait.source.terms());
                pause.outer_conditions().map(|(_, condition)| condition).chain(terms).collect()
            }
            Self::Part(part) => part.source.terms().iter().collect(),
            Self::Repeat { over, .. } => over.iter().map(|over| &over.range).collect(),
            Self::Seq(_) | Self::Statement(..) | Self::Par(..) | Self::Leave { .. } => Vec::new(),
            Self::If { arms, .. } => arms.iter().map(|(guard, _)| guard).collect(),
            Self::Match { term, arms } => {
                let guards = arms.iter().filter_map(|arm| Some(&arm.guard.as_ref()?.1));
                [term].into_iter().chain(guards).collect()
            }
            Self::Forall { over, .. } => vec![&over.range],
            Self::Choose(choice) => {
                choice.over.iter().map(|over| &over.range).chain(&choice.guard).collect()
            }
            Self::Fail(..)
            | Self::Valued(_)
            | Self::MayYield(_)
            | Self::Unreachable(_)
            | Self::Block(_)
            | Self::Titled(..)
            | Self::Branch(..)
            | Self::Section(_)
            | Self::Piece(_) => Vec::new(),
        }
    }

    pub fn subrules(&self) -> Vec<&Self> {
        match self {
            Self::Block(rules) => rules.iter().collect(),
            Self::If { arms, otherwise } => {
                arms.iter().map(|(_, rule)| rule).chain([&**otherwise]).collect()
            }
            Self::Match { arms, .. } => arms.iter().map(|arm| &arm.body).collect(),
            Self::Seq(sequence) => vec![&sequence.body],
            Self::Valued(valued) => vec![&valued.body, &valued.then.body],
            Self::Pause(pause) => {
                let arms = pause.waits.iter().flat_map(|it| [&it.arm].into_iter().chain(&it.late));
                pause
                    .join()
                    .map(|join| &join.start)
                    .into_iter()
                    .chain(arms.map(|arm| &arm.body))
                    .collect()
            }
            Self::Choose(choice) => vec![&choice.chosen.body, &choice.otherwise],
            Self::Forall { body, .. }
            | Self::Repeat { body, .. }
            | Self::Statement(_, body)
            | Self::Par(_, body)
            | Self::Titled(_, body)
            | Self::Branch(_, body)
            | Self::Piece(body) => vec![body],
            Self::Update { .. }
            | Self::Do(_)
            | Self::Leave { .. }
            | Self::Change(_)
            | Self::Yield(..)
            | Self::MayYield(_)
            | Self::Finish(_)
            | Self::Unreachable(_)
            | Self::Spawn(..)
            | Self::Part(_)
            | Self::Issue(_)
            | Self::Fail(..)
            | Self::Section(_) => Vec::new(),
        }
    }

    pub fn subrules_mut(&mut self) -> Vec<&mut Self> {
        match self {
            Self::Block(rules) => rules.iter_mut().collect(),
            Self::If { arms, otherwise } => {
                arms.iter_mut().map(|(_, rule)| rule).chain([&mut **otherwise]).collect()
            }
            Self::Match { arms, .. } => arms.iter_mut().map(|arm| &mut arm.body).collect(),
            Self::Seq(sequence) => vec![&mut sequence.body],
            Self::Valued(valued) => vec![&mut valued.body, &mut valued.then.body],
            Self::Pause(pause) => {
                let mut rules = Vec::new();
                for Wait { source, arm, late, .. } in &mut pause.waits {
                    if let Source::Join(join) = source {
                        rules.push(&mut join.start);
                    }
                    rules.extend([arm].into_iter().chain(late).map(|arm| &mut arm.body));
                }
                rules
            }
            Self::Choose(choice) => vec![&mut choice.chosen.body, &mut choice.otherwise],
            Self::Forall { body, .. }
            | Self::Repeat { body, .. }
            | Self::Statement(_, body)
            | Self::Par(_, body)
            | Self::Titled(_, body)
            | Self::Branch(_, body)
            | Self::Piece(body) => vec![body],
            Self::Update { .. }
            | Self::Do(_)
            | Self::Leave { .. }
            | Self::Change(_)
            | Self::Yield(..)
            | Self::MayYield(_)
            | Self::Finish(_)
            | Self::Unreachable(_)
            | Self::Spawn(..)
            | Self::Part(_)
            | Self::Issue(_)
            | Self::Fail(..)
            | Self::Section(_) => Vec::new(),
        }
    }
}
