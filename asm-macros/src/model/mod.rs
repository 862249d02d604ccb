//! The checked core: names are resolved, named rules are inlined, and abbreviations are shared
//! nodes of a graph.

mod access;
mod change;
mod facts;
mod fingerprint;
mod flow;
mod process;
mod rule;
mod term;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use proc_macro2::{Ident, Span, TokenStream};
use syn::{Attribute, Expr, Type};

pub use crate::syntax::{Header, Parameter, Way};
pub use access::{Access, Accesses, Owner};
pub use change::{Change, Effect, Invocation, MethodCall, Reason, Step};
pub use facts::{Closures, Facts, Mutability};
pub use process::{
    Callee, Enclosing, InScope, Join, Part, Pause, PauseId, Process, ProcessId, Processes, Root,
    Source, Storage, Valued, Variable, Wait,
};
pub use rule::{Arm, Binder, Choice, Rule, Sequence, Stamp, Title};
pub use term::{Ask, Call, Kind, Location, Quorum, Reach, Return, Shape, Term, Use};

pub type SymbolId = usize;
pub type ExternalId = usize;
pub type FunctionId = usize;
pub type InvocationId = usize;
pub type NodeId = usize;
pub type OccurrenceId = usize;
pub type ScopeId = usize;
pub type UpdateId = usize;
/// Stands for whether any of some calls changes its receiver.
pub type WatchId = usize;

pub struct Program {
    pub header: Header,
    /// The fields of the state. The last is `halt`.
    pub symbols: Vec<Symbol>,
    pub externals: Vec<External>,
    pub functions: Vec<Function>,
    /// The terms that have a name. A node refers only to earlier nodes.
    pub nodes: Vec<Term>,
    pub scopes: Vec<Scope>,
    pub main: Rule,
    pub has_rule_main: bool,
    pub processes: Processes,
    /// Pieces of `main` that get a function of their own.
    pub sections: Vec<Rule>,
    pub invariants: Vec<(Ident, Term)>,
    /// The duration of each timer.
    pub delays: BTreeMap<ExternalId, Function>,
    /// The term of each link.
    pub routes: BTreeMap<ExternalId, Function>,
    /// The `pub derived` symbols.
    pub methods: Vec<Method>,
    /// The loops whose instances are part of a [`Stamp`].
    pub counted: HashSet<ScopeId>,
    /// The loops that are marked `#[asm(parallel)]`, and where.
    pub threaded: BTreeMap<ScopeId, Span>,
    /// The [`Invocation`]s that must change nothing.
    pub forbidden: HashMap<InvocationId, Reason>,
    /// What the body of each [`Kind::Inline`] does.
    pub inline_accesses: HashMap<ScopeId, Accesses>,
    /// Whether a timing guard looks at the time of a connective or a quorum.
    pub times_guards: bool,
    pub names: Vec<Name>,
    /// Symbols whose name is close to one that the program uses and does not declare.
    pub near_misses: Vec<Ident>,
    pub warnings: Vec<Warning>,
    /// The method calls whose effect on a copy of their receiver would be lost.
    pub locked: HashSet<usize>,
    /// Whether a closure that can fault may outlive its term in a value of a declared type.
    pub stores_closures: bool,
    /// Whether some generated code is unreachable: after a panic or a jump, or where it only tells types.
    pub diverges: bool,
}

pub struct Warning {
    pub span: Span,
    pub name: &'static str,
    pub message: String,
}

impl Program {
    /// How many terms it has, with those of the nodes and functions that it uses, if not above `most`.
    pub fn size(&self, term: &Term, most: usize) -> Option<usize> {
        let mut terms = vec![term];
        let mut size = 0;
        while let Some(term) = terms.pop().filter(|_| size <= most) {
            size += 1;
            terms.extend(term.operands().into_iter().map(|(operand, _)| operand));
            match &term.kind {
                Kind::Shared(node) => terms.push(&self.nodes[*node]),
                Kind::Call(call) => {
                    terms.extend(self.functions.get(call.function).map(|it| &it.body))
                }
                _ => {}
            }
        }
        (size <= most).then_some(size)
    }

    /// The terms and all that is in them, with each node that they use once.
    pub fn with_nodes<'t>(&'t self, terms: impl IntoIterator<Item = &'t Term>) -> Vec<&'t Term> {
        let mut all = Vec::from_iter(terms);
        let mut nodes = HashSet::new();
        let mut next = 0;
        while let Some(&term) = all.get(next) {
            next += 1;
            all.extend(term.operands().into_iter().map(|(operand, _)| operand));
            if let Kind::Shared(node) = term.kind {
                all.extend(nodes.insert(node).then(|| &self.nodes[node]));
            }
        }
        all
    }

    /// Through the nodes and functions that it uses too.
    pub fn symbols_read(&self, term: &Term) -> BTreeSet<SymbolId> {
        let mut terms = vec![term];
        let mut read = BTreeSet::new();
        let mut nodes = HashSet::new();
        let mut functions = HashSet::new();
        while let Some(term) = terms.pop() {
            terms.extend(term.operands().into_iter().map(|(operand, _)| operand));
            match &term.kind {
                Kind::Read(location) => drop(read.insert(location.symbol)),
                Kind::Shared(node) if nodes.insert(*node) => terms.push(&self.nodes[*node]),
                Kind::Call(call) if functions.insert(call.function) => {
                    terms.push(&self.functions[call.function].body)
                }
                _ => {}
            }
        }
        read
    }

    /// The type of every value, key, argument and stored variable.
    pub fn value_types(&self) -> impl Iterator<Item = &Type> {
        let keys = self.symbols.iter().flat_map(|symbol| &symbol.parameters).map(|key| &key.ty);
        let values = self.symbols.iter().map(|symbol| &symbol.ty);
        let events =
            self.processes.events().flat_map(|(_, event, _)| &event.parameters).map(|it| &it.ty);
        let of_processes = events.chain(&self.processes.stored);
        keys.chain(values)
            .chain(self.externals.iter().flat_map(External::types))
            .chain(of_processes)
    }
}

pub struct Symbol {
    pub attributes: Vec<Attribute>,
    pub name: Ident,
    pub parameters: Vec<Parameter>,
    pub ty: Type,
    pub is_static: bool,
    pub init: Option<Expr>,
}

impl Symbol {
    pub fn is_table(&self) -> bool {
        !self.parameters.is_empty()
    }

    pub fn is_zero_based(&self) -> bool {
        self.parameters.iter().all(|parameter| {
            match parameter.range.as_ref().map(crate::syntax::unwrap) {
                Some(Expr::Range(range)) => crate::tokens::canonical_text(&range.start) == "0",
                _ => false,
            }
        })
    }

    /// Whether some keys are outside it.
    pub fn has_domain(&self) -> bool {
        self.parameters.iter().any(|parameter| parameter.range.is_some())
    }

    pub fn is_sparse(&self) -> bool {
        self.is_table() && !self.has_domain()
    }

    /// Whether its domain is made of ranges of integers.
    pub fn is_dense(&self) -> bool {
        let is_of_integers = |Parameter { ty, range, .. }: &Parameter| {
            matches!(range.as_ref().map(crate::syntax::unwrap), Some(Expr::Range(_)))
                && crate::tokens::canonical_text(ty) != "char"
        };
        self.is_table() && self.parameters.iter().all(is_of_integers)
    }
}

pub struct External {
    pub attributes: Vec<Attribute>,
    pub name: Ident,
    pub variant: Ident,
    pub parameters: Vec<Parameter>,
    /// `None` for a message.
    pub reply: Option<Type>,
    pub template: Vec<Element>,
    /// The first symbol whose template can be filled to the same tuple.
    pub class: ExternalId,
    pub must_vary: bool,
    /// Whether its replies may be lost.
    pub is_droppable: bool,
    pub answerer: Answerer,
}

/// Who answers the queries of an external symbol on a driver or a host.
#[derive(Clone, Copy, PartialEq)]
pub enum Answerer {
    Service,
    Timer,
    Clock,
    /// Another machine. A driver knows none, and asks its service.
    Link,
}

impl External {
    /// Whether it has replies that must not be lost unseen.
    pub fn is_precious(&self) -> bool {
        self.reply.is_some() && !self.is_droppable
    }

    /// Of its arguments and its reply.
    pub fn types(&self) -> impl Iterator<Item = &Type> {
        self.parameters.iter().map(|parameter| &parameter.ty).chain(&self.reply)
    }

    /// The parameters' indices in the order of the template.
    pub fn placeholders(&self) -> impl Iterator<Item = usize> + '_ {
        self.template.iter().filter_map(|element| match element {
            Element::Placeholder(index) => Some(*index),
            Element::Label(_) => None,
        })
    }
}

pub enum Element {
    Label(String),
    Placeholder(usize),
}

/// A query-free `derived` symbol with parameters.
pub struct Function {
    pub name: Ident,
    pub parameters: Vec<(Ident, Type)>,
    /// The nodes that do not depend on the parameters. They are computed by the caller, once.
    pub given: Vec<(NodeId, Type)>,
    pub ty: Type,
    pub body: Term,
}

pub struct Method {
    pub attributes: Vec<Attribute>,
    pub visibility: syn::Visibility,
    /// As they are written.
    pub parameters: Vec<Ident>,
    pub function: Function,
}

/// What binds variables: an arm, a `forall`, a quorum or a function.
pub enum Scope {
    Once,
    /// Constant bounds are kept as `start` and `end`, of type `i128`.
    Loop {
        bounds: Option<(TokenStream, TokenStream)>,
    },
}

/// A declared name and where it is used, for the editor and the unused-name warnings.
pub struct Name {
    pub declaration: Ident,
    pub attributes: Vec<Attribute>,
    pub is_local: bool,
    pub uses: Vec<Span>,
}
