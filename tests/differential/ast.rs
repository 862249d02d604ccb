//! Programs over one fixed vocabulary, as the reference interpreter reads them.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Int(i64),
    Bool(bool),
    Undef,
}

/// A symbol and its arguments.
pub type Applied = (&'static str, Vec<Term>);

/// Terms and guards.
#[derive(Clone, Debug)]
pub enum Term {
    Literal(Value),
    Variable(String),
    Read(Applied),
    Ask(Applied, Option<Applied>),
    /// The index of a `derived` symbol, and its argument.
    Derived(usize, Box<Term>),
    Strict(&'static str, Box<[Term; 2]>),
    /// A condition and two branches.
    If(Box<[Term; 3]>),
    Not(Box<Term>),
    Unwrap(Box<Term>),
    /// `||` if the flag, the deciding value, is true.
    Kleene(bool, Box<[Term; 2]>),
    Timing(&'static str, Box<[Term; 2]>),
    /// With no threshold it is `all`.
    Quorum(Option<i64>, Box<Range>, Box<Term>),
}

/// `variable in 0..end`
#[derive(Clone, Debug)]
pub struct Range {
    pub variable: String,
    pub end: Term,
}

#[derive(Clone, Debug)]
pub enum Pattern {
    Any,
    OneOf(Vec<i64>),
    Bind(String),
    Some(String),
}

#[derive(Clone, Debug)]
pub enum Rule {
    Update(Applied, Term),
    /// `+=`
    Sum(Applied, Term),
    /// An `if`, a block or a `seq` in it is sequential too. Anything else is one statement.
    Seq(Vec<Rule>),
    Par(Box<Rule>),
    Issue(Term),
    Fail,
    If(Term, Box<[Rule; 2]>),
    Block(Vec<Rule>),
    Let(String, Term, Box<Rule>),
    /// The index of a named rule, and its argument.
    Call(usize, Term),
    Forall(Range, Box<Rule>),
    /// With its place, its guard, its body and its `else`.
    Choose(Applied, Range, Option<Term>, Box<[Rule; 2]>),
    Match(Term, Vec<(Pattern, Option<Term>, Rule)>),
}

/// This `must_vary` symbol has no parameters. Its arguments here are its place: a number, and the
/// variables of the loops around it.
pub const ROLL: &str = "roll";

/// The parameter of every `derived` symbol and named rule.
pub const PARAMETER: &str = "k";

#[derive(Debug)]
pub struct Program {
    /// Those at even indices are numbers, and the others guards.
    pub derived: Vec<Term>,
    pub rules: Vec<Rule>,
    pub main: Rule,
    pub invariant: Term,
    /// Whether it has a choice or a `must_vary` query.
    pub has_places: bool,
    /// Whether it has a sum or a `seq`, whose updates are known only if the step succeeds.
    pub has_changes: bool,
}
