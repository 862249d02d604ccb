//! Tokens to a syntax tree. Terms are Rust expressions, and no name is resolved yet.

mod conditions;
mod declarations;
mod expressions;
mod format_strings;
mod fragments;
mod limits;
mod macros;
mod options;
mod rules;
mod selects;
mod terms;

use std::collections::HashMap;

use proc_macro2::{Delimiter, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::discouraged::Speculative;
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Expr, Generics, Lifetime, LitStr, Pat, Token, Type, Visibility, token};

pub use conditions::{runtime, starts_off};
pub use declarations::is_keyword as is_declaration_keyword;
pub use expressions::{
    application, has_let, is_panic, links, panics, plain_name, root_of, start_of, ungroup, unwrap,
    value_names,
};
pub use format_strings::{Capture, captures, names_in, rename_captures};
pub use limits::enforce as within_limits;
pub use macros::{MacroKind, RESPELLED, Respelling, kind_of, respelled};
pub use options::Options;
pub use rules::{is_compound, statements};
pub use selects::{MAX_ARMS, has_arms};

use crate::errors::Errors;
use crate::tokens::{canonical_text, map_idents, regroup};

pub struct Machine {
    pub header: Header,
    pub declarations: Vec<Declaration>,
}

#[derive(Clone)]
pub struct Header {
    pub attributes: Vec<Attribute>,
    pub options: Options,
    pub visibility: Visibility,
    pub name: Ident,
    pub generics: Generics,
    /// Whether some of its text comes from modules, and so perhaps from other files.
    pub has_modules: bool,
}

pub struct Declaration {
    pub attributes: Vec<Attribute>,
    pub name: Ident,
    pub parameters: Vec<Parameter>,
    pub kind: DeclarationKind,
}

pub enum DeclarationKind {
    Static {
        ty: Type,
        init: Option<Expr>,
    },
    Dynamic {
        ty: Type,
        init: Option<Expr>,
    },
    External {
        ty: Option<Type>,
        template: Option<Template>,
    },
    Derived {
        /// That of its method, if it has one.
        visibility: Option<Visibility>,
        ty: Type,
        body: Expr,
    },
    /// With its duration.
    Timer(Expr),
    Clock,
    Link {
        ty: Option<Type>,
        route: Expr,
    },
    /// Each rule has its first few words.
    Rule(Vec<(String, Rule)>),
    Process(Process),
    Invariant(Expr),
    /// It did not parse. Its name is known, so that its uses raise no more errors.
    Broken,
}

impl DeclarationKind {
    /// Whether it declares an external symbol, whoever answers that.
    pub fn is_query(&self) -> bool {
        matches!(self, Self::External { .. } | Self::Timer(_) | Self::Clock | Self::Link { .. })
    }
}

/// `process` or `on`.
pub struct Process {
    pub is_event: bool,
    pub result: Option<Type>,
    pub body: Vec<Rule>,
    /// The body as it is written.
    pub tokens: TokenStream,
    /// Whether the body has a pause, which `desugar` finds out.
    pub pauses: bool,
    /// For each variable that `desugar` adds, texts that tell what it holds.
    pub origins: HashMap<String, Vec<String>>,
}

#[derive(Clone)]
pub struct Parameter {
    pub is_mutable: bool,
    pub name: Ident,
    pub ty: Type,
    pub range: Option<Expr>,
}

pub struct Template {
    pub span: Span,
    pub elements: Vec<Expr>,
}

pub enum Rule {
    Update {
        target: Expr,
        value: Expr,
        /// Where its `=` is, if it is written without the `:`.
        equals: Option<Span>,
    },
    /// `target += value`, or the like.
    Sum(syn::ExprBinary),
    Seq(Span, Vec<Rule>),
    Par(Vec<Rule>),
    /// A `while` is a `loop` around an `if`.
    Repeat {
        span: Span,
        label: Option<Lifetime>,
        sort: Box<Repetition>,
        /// Of its value, if that is used.
        recipient: Option<Recipient>,
        body: Vec<Rule>,
    },
    Leave {
        span: Span,
        label: Option<Lifetime>,
        continues: bool,
        value: Option<Expr>,
    },
    Return(Span, Option<Expr>),
    Spawn(Expr),
    Select(Pause, Vec<SelectArm>),
    /// `let pattern = source.await;`
    Await {
        pause: Pause,
        pattern: Pat,
        source: Expr,
        text: String,
        /// Whether it is written without the `let`.
        is_ignored: bool,
    },
    /// `let pattern = join!(..);`, or the same for `join_all`.
    Join {
        pause: Pause,
        pattern: Pat,
        text: String,
        /// A `Part` for each source, or for `join_all` a loop around one.
        start: Vec<Rule>,
    },
    /// Starts a source of the join around it.
    Part(Expr),
    /// `let pattern: ty = { body };`, where the body ends by a `Yield` with this `id`.
    Valued {
        id: usize,
        span: Span,
        pattern: Pat,
        ty: Option<Box<Type>>,
        body: Vec<Rule>,
        /// Whether it runs where the next statement uses its variable, and not here.
        is_inline: bool,
    },
    Yield(usize, Expr),
    /// `let copy = variable.clone();`, if a method that is called before the next pause changes that.
    Earlier {
        copy: Ident,
        variable: Ident,
        /// Whether those methods only read a standard collection.
        are_reads: bool,
    },
    /// `let mut rest = range;` for a `for` that pauses, with the type of its items if that is written.
    Items {
        rest: Ident,
        sort: Items,
        ty: Option<Box<Type>>,
        range: Expr,
        /// Whether the loop may end before its last item.
        is_left_early: bool,
    },
    Issue(Expr),
    Fail(Span, LitStr),
    Block(Vec<Rule>),
    If {
        arms: Vec<(Expr, Vec<Rule>)>,
        otherwise: Vec<Rule>,
    },
    Match {
        term: Expr,
        arms: Vec<Arm>,
    },
    Forall {
        header: LoopHeader,
        body: Vec<Rule>,
    },
    Choose {
        header: LoopHeader,
        body: Vec<Rule>,
        otherwise: Vec<Rule>,
    },
    /// With `otherwise`, the rest of the block runs only if the pattern matches.
    Let {
        pattern: Pat,
        ty: Option<Box<Type>>,
        term: Expr,
        otherwise: Option<Vec<Rule>>,
    },
    /// Also a method call; and `skip`, `fail` and `issue(..)`, which a declared rule of that name comes before.
    Call(Expr),
    /// The same with no `;`, so that in a process it can be the value of its block.
    Tail(Expr),
}

pub struct Pause {
    pub span: Span,
    pub way: Way,
}

/// The conditions and patterns that lead to a pause.
#[derive(Clone, Default)]
pub struct Way {
    /// As every release writes them into a snapshot.
    pub released: String,
    /// With guards and loops too.
    pub exact: String,
    /// The branches that it does not take, one to a line.
    pub rivals: String,
}

pub struct SelectArm {
    pub pattern: Pat,
    pub source: Expr,
    pub text: String,
    /// If the source is an `async` block, whose statements are here and not in `source`.
    pub block: Option<AsyncBlock>,
    pub body: Vec<Rule>,
    pub late: Option<Vec<Rule>>,
}

pub struct AsyncBlock {
    pub span: Span,
    /// After `desugar` it ends by a `Yield` with this `id`, of a value with this type.
    pub id: usize,
    pub ty: Option<Box<Type>>,
    pub body: Vec<Rule>,
}

/// How a `for` that pauses keeps its place.
#[derive(Clone, Copy, PartialEq)]
pub enum Items {
    Count,
    Range,
    Inclusive,
    From,
    List,
}

/// `i in r, j in s if guard`
pub struct LoopHeader {
    pub ranges: Vec<(Pat, Expr)>,
    pub guard: Option<Expr>,
    /// Where `#[asm(parallel)]` stands before it.
    pub parallel: Option<Span>,
}

pub enum Repetition {
    For {
        pattern: Box<Pat>,
        range: Box<Expr>,
        uses_item: bool,
        /// Whether its body has a word or a sign by which it could leave the loop.
        is_left_early: bool,
    },
    Loop,
    /// A labelled block, which is a loop that ends with a `break`.
    Once,
}

/// Where the value of a block goes.
#[derive(Clone, Copy)]
pub enum Recipient {
    Caller,
    Block(usize),
}

pub struct Arm {
    pub pattern: Pat,
    pub guard: Option<Expr>,
    pub body: Vec<Rule>,
}

/// The machine's tokens, ready to be parsed. The error is what the macro expands to instead.
pub fn prepare(input: TokenStream, errors: &mut Errors) -> Result<TokenStream, TokenStream> {
    let input = conditions::decide(limits::enforce(input, errors))?;
    Ok(mark_reply_locations(fragments::parenthesize(input)))
}

pub fn parse(input: TokenStream, errors: &mut Errors) -> Option<Machine> {
    let mut machine = None;
    let parser = |input: ParseStream| {
        machine = Some(declarations::machine(input, errors)?);
        if input.is_empty() { Ok(()) } else { Err(input.error("write one machine in each `asm!`")) }
    };
    if let Err(error) = parser.parse2(input) {
        errors.push(error);
    }
    machine
}

/// The names of the variables that `desugar` adds start so: for an operand, and for a loop's items.
pub const VALUE: &str = "__value_";
pub const ITEMS: &str = "__items_";
/// The same for the copy of a [`Rule::Earlier`].
pub const EARLIER: &str = "__earlier_";
/// `__left_behind(operand, [names], [(variable, copy)])` is an operand that is evaluated after a pause,
/// though it stands before it. No method in it may change those names, and it reads those copies.
pub const LEFT_BEHIND: &str = "__left_behind";

/// The text of a pause or a condition. Snapshots keep it, so it must not change, nor depend on the
/// numbers of our own variables.
pub fn text(tokens: impl ToTokens) -> String {
    let unnumbered = map_idents(tokens.into_token_stream(), &mut |name| {
        let is_ours = [VALUE, ITEMS].iter().any(|it| name.to_string().starts_with(it));
        is_ours.then(|| quote!(_))
    });
    canonical_text(unnumbered).replace(MARKER, "=:")
}

const MARKER: &str = "__reply_location";
/// The name of a macro around statements that stand for a term, and are no Rust expression.
pub const STATEMENT: &str = "__statement";

/// `g[=: f]` is not Rust, so it becomes `g[__reply_location(f)]`, which `syn` reads with the
/// precedence of an index.
fn mark_reply_locations(tokens: TokenStream) -> TokenStream {
    let mark = |token| {
        let TokenTree::Group(group) = token else { return token };
        let mut inner = mark_reply_locations(group.stream());
        let mut rest = inner.clone().into_iter();
        let mut next_is = |c| matches!(rest.next(), Some(TokenTree::Punct(p)) if p.as_char() == c);
        if group.delimiter() == Delimiter::Bracket && next_is('=') && next_is(':') {
            let marker = Ident::new(MARKER, group.span());
            inner = quote_spanned!(group.span()=> #marker(#(#rest)*));
        }
        regroup(&group, inner)
    };
    tokens.into_iter().map(mark).collect()
}

/// What stands inside `[=: ]`, if `index` is such an annotation.
pub fn reply_location(index: &Expr) -> Option<&syn::ExprCall> {
    match index {
        Expr::Call(call) if plain_name(&call.func).is_some_and(|name| name == MARKER) => Some(call),
        _ => None,
    }
}

/// Parses one declaration or rule. After an error it skips to where the next one begins.
fn recover<T>(
    input: ParseStream,
    errors: &mut Errors,
    parse: impl FnOnce(ParseStream, &mut Errors) -> syn::Result<T>,
) -> Option<T> {
    let fork = input.fork();
    match parse(&fork, errors) {
        Ok(parsed) => {
            input.advance_to(&fork);
            return Some(parsed);
        }
        Err(error) => errors.push(error),
    }
    loop {
        let braces = input.peek(token::Brace);
        let ends = match input.parse::<TokenTree>() {
            Ok(TokenTree::Punct(punct)) => punct.as_char() == ';',
            Ok(_) => {
                let next_begins = input.cursor().punct().is_none() || input.peek(Token![#]);
                braces && next_begins && !input.peek(Token![else])
            }
            Err(_) => true,
        };
        if ends || declarations::is_next(input) {
            return None;
        }
    }
}
