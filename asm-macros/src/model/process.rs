//! Processes, their pauses and their variables.

use std::collections::HashMap;

use proc_macro2::{Ident, Span, TokenStream};
use syn::{Attribute, Type};

use super::{Arm, Parameter, Rule, ScopeId, Term, Way};

pub type ProcessId = usize;
/// Pauses and calls share these numbers, which rise in the order of the text.
pub type PauseId = usize;

#[derive(Default)]
pub struct Processes {
    /// Every `process` and `on` declaration.
    pub list: Vec<Process>,
    pub main: Option<ProcessId>,
    /// In the order of their declarations.
    pub variables: Vec<Variable>,
    indices: HashMap<String, usize>,
    /// The types of the variables that are stored.
    pub stored: Vec<Type>,
}

impl Processes {
    pub fn exist(&self) -> bool {
        !self.list.is_empty()
    }

    /// Those that can be started, and not only called.
    pub fn roots(&self) -> impl Iterator<Item = (ProcessId, &Root)> {
        self.list.iter().enumerate().filter_map(|(id, process)| Some((id, process.root.as_ref()?)))
    }

    pub fn events(&self) -> impl Iterator<Item = (ProcessId, &Process, &Ident)> {
        self.list
            .iter()
            .enumerate()
            .filter_map(|(id, process)| Some((id, process, process.event.as_ref()?)))
    }

    pub fn declare(&mut self, variable: Variable) {
        self.indices.insert(variable.renamed.to_string(), self.variables.len());
        self.variables.push(variable);
    }

    pub fn index_of(&self, renamed: &Ident) -> Option<usize> {
        self.indices.get(&renamed.to_string()).copied()
    }

    pub fn variable(&self, renamed: &Ident) -> Option<&Variable> {
        self.index_of(renamed).map(|index| &self.variables[index])
    }
}

pub struct Process {
    /// The index of its declaration.
    pub declaration: usize,
    pub attributes: Vec<Attribute>,
    pub name: Ident,
    /// The variant, for an `on`.
    pub event: Option<Ident>,
    pub parameters: Vec<Parameter>,
    pub result: Option<Type>,
    pub is_started: bool,
    /// Whether it ends with a frame for whoever waits: a `select`, a join, or a caller from outside.
    pub hands_on_result: bool,
    pub root: Option<Root>,
}

pub struct Root {
    /// The variable of each parameter.
    pub parameters: Vec<Ident>,
    /// A `seq`, with the processes that it calls written out.
    pub body: Rule,
}

pub struct Variable {
    pub renamed: Ident,
    pub written: Ident,
    /// By which a snapshot knows it, such as `pay.attempt`.
    pub name: String,
    /// How many of that name are in scope where it is declared.
    pub shadows: usize,
    pub process: ProcessId,
    /// If it has no name in the text, what tells it from others of its sort.
    pub origins: Vec<String>,
    pub storage: Storage,
    pub is_mutable: bool,
    /// Whether a term may take it by value, which it cannot from a frame.
    pub may_move: bool,
    /// Whether it is the argument of a function, which may drop it.
    pub is_given_away: bool,
    /// Whether the value of a block that pauses may borrow from it.
    pub is_borrowed_by_block: bool,
    /// Whether it is a stored item of a `for`, which in Rust could be a reference.
    pub is_item: bool,
}

impl Variable {
    /// Whether it has no name in the text.
    pub fn is_ours(&self) -> bool {
        self.written.to_string().starts_with("__")
    }
}

/// How a variable can outlive a pause.
pub enum Storage {
    Typed(Box<Type>),
    /// It is matched once more against another variable, which does not change.
    PartOf {
        whole: Ident,
        pattern: TokenStream,
    },
    Untyped,
}

/// The variables of one process that are in scope at a pause or a call.
#[derive(Default)]
pub struct InScope {
    pub variables: Vec<usize>,
    /// Each name that several of them have, and their number.
    pub namesakes: Vec<(String, usize)>,
}

pub struct Pause {
    pub id: PauseId,
    pub span: Span,
    pub way: Way,
    pub in_scope: InScope,
    pub waits: Vec<Wait>,
    /// Each `select` in whose `async` block it stands, outermost first.
    pub enclosing: Vec<Enclosing>,
}

/// A `select`, as a pause in its `async` block sees it.
pub struct Enclosing {
    pub select: PauseId,
    /// The pause numbers those arms on from its own, outwards. This is the number of the first.
    pub first_arm: usize,
    /// Its `until` conditions as terms of the pause, each with the index of its arm in the `select`.
    pub conditions: Vec<(usize, Term)>,
}

/// An `.await`, or an arm of a `select`.
pub struct Wait {
    pub source: Source,
    pub text: String,
    pub arm: Arm,
    pub late: Option<Arm>,
}

pub enum Source {
    Query(Term),
    Call(ProcessId, Vec<Term>),
    Until(Term),
    /// An `async` block. The body of its arm is a [`Valued`], which starts at once.
    Block,
    Join(Box<Join>),
}

/// `join!` or `join_all`.
pub struct Join {
    /// Runs each [`Part`] once, or for `join_all` the only one for each item.
    pub start: Rule,
    pub is_for_each: bool,
}

/// Starts a source of a join: a query or a call.
pub struct Part {
    pub join: PauseId,
    pub index: usize,
    pub source: Source,
    pub text: String,
}

impl Join {
    pub fn parts(&self) -> Vec<&Part> {
        fn find(rule: &Rule) -> Vec<&Part> {
            match rule {
                Rule::Part(part) => vec![part],
                _ => rule.subrules().into_iter().flat_map(find).collect(),
            }
        }
        find(&self.start)
    }
}

impl Source {
    pub fn terms(&self) -> &[Term] {
        match self {
            Self::Query(term) | Self::Until(term) => std::slice::from_ref(term),
            Self::Call(_, arguments) => arguments,
            Self::Block | Self::Join(_) => &[],
        }
    }
}

impl Pause {
    pub fn join(&self) -> Option<&Join> {
        let Source::Join(join) = &self.waits.first()?.source else { return None };
        Some(join)
    }

    pub fn has_block(&self) -> bool {
        self.waits.iter().any(|wait| matches!(wait.source, Source::Block))
    }

    /// The conditions that can win here, in the order in which they are tried, each with its arm's number.
    pub fn conditions(&self) -> impl Iterator<Item = (usize, &Term)> {
        self.outer_conditions().chain(self.own_conditions())
    }

    pub fn outer_conditions(&self) -> impl Iterator<Item = (usize, &Term)> {
        self.enclosing.iter().flat_map(|select| {
            select.conditions.iter().map(|(arm, condition)| (select.first_arm + arm, condition))
        })
    }

    fn own_conditions(&self) -> impl Iterator<Item = (usize, &Term)> {
        self.waits.iter().enumerate().filter_map(|(arm, wait)| match &wait.source {
            Source::Until(condition) => Some((arm, condition)),
            _ => None,
        })
    }
}

/// Statements that end by a [`Rule::Yield`], whose value the arm then gets.
pub struct Valued {
    pub scope: ScopeId,
    pub ty: Option<Type>,
    pub body: Rule,
    pub then: Arm,
    /// Whether the body runs where a term of the arm has [`super::Kind::Inline`].
    pub is_inline: bool,
    /// If the body is that of a process.
    pub call: Option<Callee>,
}

pub struct Callee {
    pub id: PauseId,
    pub process: ProcessId,
    pub text: String,
    pub way: Way,
    pub in_scope: InScope,
}
