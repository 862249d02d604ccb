//! Programs with processes, and their text. Every value is a small `u32`; a condition is 0 or 1.

use std::fmt::{self, Display, Formatter};

pub const SYMBOLS: usize = 3;
/// A query with an argument from this one on has an arm and a `late` block that count its reply.
pub const AUDITED: u32 = 1000;

pub enum Expr {
    Number(u32),
    Variable(usize),
    Symbol(usize),
    Cell(Box<Expr>),
    /// The same, from the list or the map that mirrors the table.
    Listed(Box<Expr>),
    Mapped(Box<Expr>),
    /// The reply location.
    Last,
    /// The length of the list in the state, or the sum of the process's own.
    Length,
    OwnSum(usize),
    Sum(Box<[Expr; 2]>),
    /// A fault if the second is 0.
    Quotient(Box<[Expr; 2]>),
    Less(Box<[Expr; 2]>),
    Equal(Box<[Expr; 2]>),
    And(Box<[Expr; 2]>),
    Or(Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
    Await(Box<Source>),
    /// `AUDITED` more than the term.
    Audited(Box<Expr>),
}

pub enum Source {
    /// And whether it has the reply location.
    Query(Expr, bool),
    Timer,
    Call(usize, Expr),
    Until(Expr),
    /// An `async` block and its value.
    Block(Vec<Statement>, Expr),
}

pub struct Arm {
    pub variable: usize,
    pub source: Source,
    pub body: Vec<Statement>,
    pub late: Option<Vec<Statement>>,
}

pub enum Statement {
    Let(usize, Expr),
    Assign(usize, Expr),
    Set(usize, Expr),
    SetCell(u32, Expr),
    /// The same, in the mirrors too.
    SetMirrored(u32, Expr),
    Push(Expr),
    Pop,
    OwnPush(usize, Expr),
    OwnReverse(usize),
    If(Expr, Vec<Statement>, Vec<Statement>),
    For(usize, u32, Vec<Statement>),
    Break,
    Continue,
    Return(Option<Expr>),
    Spawn(usize, Expr),
    Issue(Expr),
    Pause(Source),
    Select(Vec<Arm>),
    /// Declares a variable with the weight of the results.
    Join(usize, Vec<Source>),
    /// The same for `join_all` over so many numbers, with the variable for each.
    JoinAll(usize, Expr, usize, Source),
    /// Counts the reply to an audited query.
    Use,
    Halt,
}

pub struct Process {
    /// Its parameter, and its own list.
    pub variables: [usize; 2],
    pub body: Vec<Statement>,
}

/// A process can wait only for later ones. The first is the event's, and the second is `main` or
/// is spawned by `rule main`.
pub struct Program {
    pub processes: Vec<Process>,
    pub has_rule_main: bool,
    /// Whether the first two have results as well.
    pub has_results: bool,
}

impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}_u32"),
            Self::Variable(id) => write!(f, "v{id}"),
            Self::Symbol(id) => write!(f, "x{id}"),
            Self::Cell(key) => write!(f, "cell({key} % 2)"),
            Self::Listed(key) => write!(f, "listed[{key} as usize % 2]"),
            Self::Mapped(key) => write!(f, "mapped.get(&({key} % 2)).map_or(0, |it| *it)"),
            Self::Last => write!(f, "last.unwrap_or(0)"),
            Self::Length => write!(f, "(list.len() as u32)"),
            Self::OwnSum(id) => write!(f, "weigh(&v{id})"),
            Self::Sum(it) => write!(f, "(({} + {}) % 5)", it[0], it[1]),
            Self::Quotient(it) => write!(f, "({} / {})", it[0], it[1]),
            Self::Less(it) => write!(f, "({} < {})", it[0], it[1]),
            Self::Equal(it) => write!(f, "({} == {})", it[0], it[1]),
            Self::And(it) => write!(f, "({} && {})", it[0], it[1]),
            Self::Or(it) => write!(f, "({} || {})", it[0], it[1]),
            Self::If(it) => write!(
                f,
                "((if {} {{ {} }} else {{ {} }}) as u32)",
                it[0],
                Typed(&it[1]),
                Typed(&it[2])
            ),
            Self::Audited(term) => write!(f, "({AUDITED} + {term})"),
            Self::Await(source) => write!(f, "{source}.await"),
        }
    }
}

/// A value that may be stored while a later part of its statement waits.
struct Typed<'a>(&'a Expr);

impl Display for Typed<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} as u32", self.0)
    }
}

impl Display for Source {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Query(argument, is_kept) => {
                write!(f, "ask({argument}){}", if *is_kept { "[=: last]" } else { "" })
            }
            Self::Timer => write!(f, "tick"),
            Self::Call(process, argument) => write!(f, "p{process}({argument})"),
            Self::Until(condition) => write!(f, "until({condition})"),
            Self::Block(body, value) => {
                writeln!(f, "async {{")?;
                body.iter().try_for_each(|statement| writeln!(f, "{statement}"))?;
                write!(f, "{} }}", Typed(value))
            }
        }
    }
}

struct Block<'a>(&'a [Statement]);

impl Display for Block<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "{{")?;
        self.0.iter().try_for_each(|statement| writeln!(f, "{statement}"))?;
        write!(f, "}}")
    }
}

impl Display for Statement {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Let(id, value) => write!(f, "let mut v{id}: u32 = {value};"),
            Self::Assign(id, value) => write!(f, "v{id} = {value};"),
            Self::Set(id, value) => write!(f, "x{id} := {value};"),
            Self::SetCell(key, value) => write!(f, "cell({key}) := {value};"),
            Self::SetMirrored(key, value) => write!(
                f,
                "cell({key}) := {value}; listed[{key}] = cell({key}); mapped.insert({key}, cell({key}));"
            ),
            Self::Push(value) => write!(f, "list.push({value});"),
            Self::Pop => write!(f, "list.pop();"),
            Self::OwnPush(id, value) => write!(f, "v{id}.push({value});"),
            Self::OwnReverse(id) => write!(f, "v{id}.reverse();"),
            Self::If(condition, yes, no) => {
                write!(f, "if {condition} {} else {}", Block(yes), Block(no))
            }
            Self::For(id, count, body) => write!(f, "for v{id}: u32 in 0..{count} {}", Block(body)),
            Self::Break => write!(f, "break;"),
            Self::Continue => write!(f, "continue;"),
            Self::Return(None) => write!(f, "return;"),
            Self::Return(Some(value)) => write!(f, "return {value};"),
            Self::Spawn(process, argument) => write!(f, "spawn p{process}({argument});"),
            Self::Issue(argument) => write!(f, "issue ask({argument});"),
            Self::Pause(source) => write!(f, "{source}.await;"),
            Self::Use => write!(f, "used += 1;"),
            Self::Join(id, sources) => {
                let all: Vec<_> = sources.iter().map(Source::to_string).collect();
                let result = |(index, source): (usize, &Source)| match source {
                    Source::Timer => "0".into(),
                    _ => format!("all.{index}"),
                };
                let results: Vec<_> = sources.iter().enumerate().map(result).collect();
                write!(f, "let all = join!({}); ", all.join(", "))?;
                write!(f, "let mut v{id}: u32 = weigh(&[{}]);", results.join(", "))
            }
            Self::JoinAll(id, count, item, source) => write!(
                f,
                "let mut v{id}: u32 = weigh(&join_all(0..{count} % 4, |v{item}| {source}).await);"
            ),
            Self::Halt => write!(f, "halt := true;"),
            Self::Select(arms) => {
                writeln!(f, "select {{")?;
                for Arm { variable, source, body, late } in arms {
                    write!(f, "v{variable} = {source} => {}", Block(body))?;
                    late.iter().try_for_each(|late| writeln!(f, " late {}", Block(late)))?;
                }
                write!(f, "}}")
            }
        }
    }
}

/// What `rule main` does to the table and its mirrors, in each of its ways to write.
const RULED: &str =
    "cell(x1 % 2) := x2; listed[x1 as usize % 2] := x2; seq { mapped.insert(x1 % 2, x2); }";

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        (0..SYMBOLS).try_for_each(|id| writeln!(f, "dynamic x{id}: u32 = {id};"))?;
        writeln!(
            f,
            "dynamic cell(key: u32): u32 = 0; dynamic list: Vec<u32> = Vec::new(); dynamic last: Option<u32>;"
        )?;
        writeln!(f, "dynamic used: u32 = 0; dynamic listed: Vec<u32> = vec![0; 2];")?;
        writeln!(f, "dynamic mapped: std::collections::BTreeMap<u32, u32> = Default::default();")?;
        writeln!(f, "external ask(n: u32): u32; timer tick = std::time::Duration::ZERO;")?;
        for (id, Process { variables: [parameter, own], body }) in self.processes.iter().enumerate()
        {
            let result = if self.has_results { ": u32" } else { "" };
            let head = match id {
                0 => format!("on go(mut v{parameter}: u32){result} {{"),
                1 if self.has_rule_main => format!(
                    "rule main {{ if x0 == 0 {{ x0 := 1; spawn first(x1); {RULED} }} }} process first(mut v{parameter}: u32){result} {{"
                ),
                1 => format!("process main{result} {{ let mut v{parameter}: u32 = 0;"),
                _ => format!("process p{id}(mut v{parameter}: u32): u32 {{"),
            };
            writeln!(f, "{head} let mut v{own}: Vec<u32> = Vec::new(); {} }}", Block(body))?;
        }
        Ok(())
    }
}
