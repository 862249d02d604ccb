//! Rules.

use proc_macro2::{Ident, TokenStream};
use syn::buffer::Cursor;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Attribute, Expr, Lifetime, LitStr, Pat, Token, braced, token};

use super::conditions::is_off;
use super::terms::{head, term};
use super::{Arm, LoopHeader, MARKER, Repetition, Rule, recover, ungroup};
use crate::errors::Errors;
use crate::tokens::{canonical_text, is_braces, is_punct};

const TITLE_LENGTH: usize = 40;

pub fn titled_block(input: ParseStream, errors: &mut Errors) -> syn::Result<Vec<(String, Rule)>> {
    rules(input, errors, |input, errors| Ok((title(input.cursor()), rule(input, errors)?)))
}

pub fn block(input: ParseStream, errors: &mut Errors) -> syn::Result<Vec<Rule>> {
    rules(input, errors, rule)
}

/// The tokens of a term, read again.
pub fn statements(tokens: TokenStream, errors: &mut Errors) -> Vec<Rule> {
    let parsed = (|input: ParseStream| block(input, errors)).parse2(quote::quote!({ #tokens }));
    parsed.map_err(|error| errors.push(error)).unwrap_or_default()
}

fn rules<T>(
    input: ParseStream,
    errors: &mut Errors,
    rule: fn(ParseStream, &mut Errors) -> syn::Result<T>,
) -> syn::Result<Vec<T>> {
    let content;
    braced!(content in input);
    let mut rules = Vec::new();
    while !content.is_empty() {
        if content.parse::<Option<Token![;]>>()?.is_none() {
            rules.extend(recover(&content, errors, rule));
        }
    }
    Ok(rules)
}

fn title(cursor: Cursor) -> String {
    let tokens = std::iter::successors(cursor.token_tree(), |(_, rest)| rest.token_tree());
    let head = tokens
        .map(|(token, _)| token)
        .take(TITLE_LENGTH)
        .take_while(|token| !is_braces(token) && !is_punct(Some(token), ';'));
    let text = head.collect::<TokenStream>().to_string().replace(MARKER, "=: ").replace("! ", "!");
    let mut text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if let Some((end, _)) = text.char_indices().nth(TITLE_LENGTH) {
        text.replace_range(end.., "..");
    }
    text
}

pub fn take_word(input: ParseStream, word: &str) -> bool {
    input.cursor().ident().is_some_and(|(ident, _)| ident == word) && input.parse::<Ident>().is_ok()
}

pub fn assignment_is_next(input: ParseStream) -> bool {
    input.peek(Token![:]) && input.peek2(Token![=])
}

/// Our keywords are not Rust's, so a symbol or a rule may have one as its name.
fn take_keyword(input: ParseStream, keyword: &str) -> bool {
    let ahead = input.fork();
    if !take_word(&ahead, keyword) {
        return false;
    }
    if ahead.peek(token::Paren) {
        let _ = ahead.parse::<proc_macro2::TokenTree>();
    }
    let is_changed = ahead.peek(Token![+=])
        || ahead.peek(Token![-=])
        || ahead.peek(Token![.]) && !ahead.peek(Token![..]);
    !is_changed && !assignment_is_next(&ahead) && !is_at_end(&ahead) && take_word(input, keyword)
}

fn is_at_end(input: ParseStream) -> bool {
    input.is_empty() || input.peek(Token![;]) || input.peek(Token![,])
}

/// Whether the attributes leave what follows them in the program.
pub fn is_on(input: ParseStream, errors: &mut Errors) -> syn::Result<bool> {
    Ok(keep_it_on(&input.call(Attribute::parse_outer)?, errors))
}

fn keep_it_on(attributes: &[Attribute], errors: &mut Errors) -> bool {
    for attribute in attributes.iter().filter(|it| !it.path().is_ident("doc") && !is_off(it)) {
        let message = match attribute.path().is_ident("asm") {
            true => {
                "among rules the only option is `#[asm(parallel)]`, before a `forall` in a block"
            }
            false => "a rule takes only `cfg`; other attributes go on declarations",
        };
        errors.over(attribute, message);
    }
    !attributes.iter().any(is_off)
}

/// A rule in a block.
fn rule(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let is_parallel = |it: &Attribute| canonical_text(&it.meta) == "asm(parallel)";
    let (parallel, others): (Vec<_>, Vec<_>) =
        input.call(Attribute::parse_outer)?.into_iter().partition(is_parallel);
    let is_on = keep_it_on(&others, errors);
    let mut rule = ended_by::<Token![;]>(input, errors)?;
    match (parallel.first(), &mut rule) {
        (None, _) => {}
        (Some(attribute), Rule::Forall { header, .. }) => {
            header.parallel = Some(attribute.bracket_token.span.join());
        }
        (Some(attribute), _) => errors.over(attribute, "only a `forall` can be `parallel`"),
    }
    Ok(if is_on { rule } else { Rule::Block(Vec::new()) })
}

/// A rule that does not end in a block needs an `End`, unless it is the last.
pub fn ended_by<End: Parse>(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let span = input.span();
    if input.peek(token::Brace) {
        Ok(Rule::Block(block(input, errors)?))
    } else if input.peek(Token![if]) {
        conditional(input, errors)
    } else if input.peek(Token![match]) {
        matching(input, errors)
    } else if input.peek(Token![for])
        || input.peek(Token![while])
        || input.peek(Token![loop])
        || input.peek(Lifetime)
    {
        repetition(input, errors)
    } else if input.peek2(token::Brace) && take_word(input, "seq") {
        Ok(Rule::Seq(span, block(input, errors)?))
    } else if input.peek2(token::Brace) && take_word(input, "par") {
        Ok(Rule::Par(block(input, errors)?))
    } else if let Some(select) = super::selects::next_select(input, errors) {
        select
    } else if [
        input.peek(Token![const]) && !input.peek2(token::Brace),
        input.peek(Token![use]),
        input.peek(Token![fn]),
    ]
    .contains(&true)
    {
        Err(input.error("an item cannot stand among rules; put it outside the machine"))
    } else if take_keyword(input, "forall") {
        let header = loop_header(input, errors)?;
        let body = block(input, errors)?;
        if input.peek(Token![else]) {
            return Err(
                input.error("only `choose` has an `else`; test for no instance with `if !any(..)`")
            );
        }
        Ok(Rule::Forall { header, body })
    } else if is_choose(input) && take_word(input, "choose") {
        let header = loop_header(input, errors)?;
        let body = block(input, errors)?;
        let otherwise = match input.parse::<Option<Token![else]>>()? {
            Some(_) if input.peek(Token![if]) || is_choose(input) => {
                vec![ended_by::<End>(input, errors)?]
            }
            Some(_) => block(input, errors)?,
            None => Vec::new(),
        };
        Ok(Rule::Choose { header, body, otherwise })
    } else {
        let rule = match simple(input, errors)? {
            Rule::Call(term) if input.is_empty() || input.peek(Token![,]) => Rule::Tail(term),
            rule => rule,
        };
        if !input.is_empty() {
            input.parse::<End>()?;
        }
        Ok(rule)
    }
}

fn repetition(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let label = input.parse::<Option<syn::Label>>()?.map(|label| label.name);
    let span = input.span();
    let (sort, body) = if input.parse::<Option<Token![for]>>()?.is_some() {
        let pattern = input.call(item_pattern)?;
        input.parse::<Token![in]>()?;
        let range = head(input, errors)?.into();
        let uses_item = mentions(input.cursor(), &pattern);
        let is_left_early = may_leave(input.cursor());
        (
            Repetition::For { pattern: pattern.into(), range, uses_item, is_left_early },
            block(input, errors)?,
        )
    } else if input.parse::<Option<Token![while]>>()?.is_some() {
        let arms = vec![(head(input, errors)?, block(input, errors)?)];
        (
            Repetition::Loop,
            vec![Rule::If {
                arms,
                otherwise: vec![Rule::Leave { span, label: None, continues: false, value: None }],
            }],
        )
    } else if input.peek(token::Brace) {
        let end = Rule::Leave { span, label: label.clone(), continues: false, value: None };
        (Repetition::Once, vec![Rule::Block(block(input, errors)?), end])
    } else {
        input.parse::<Token![loop]>()?;
        (Repetition::Loop, block(input, errors)?)
    };
    Ok(Rule::Repeat { span, label, sort: sort.into(), recipient: None, body })
}

/// Whether the next token may use a variable of the pattern, in a format string too.
fn mentions(body: Cursor, pattern: &Pat) -> bool {
    let names: Vec<_> = crate::tokens::idents(pattern)
        .map(|name| crate::tokens::name_of(&name))
        .filter(|it| it != "_")
        .collect();
    let tokens = crate::tokens::leaves(body.token_tree().map(|(token, _)| token));
    let mentions = |token: &proc_macro2::TokenTree| {
        token
            .to_string()
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .any(|word| names.iter().any(|it| it == word))
    };
    matches!(pattern, Pat::Type(_)) || tokens.iter().any(mentions)
}

fn may_leave(body: Cursor) -> bool {
    let tokens = crate::tokens::leaves(body.token_tree().map(|(token, _)| token));
    tokens.iter().any(|token| ["break", "return", "?", "'"].contains(&&*token.to_string()))
}

/// It may have a type.
pub fn item_pattern(input: ParseStream) -> syn::Result<Pat> {
    let pattern = input.call(Pat::parse_single)?;
    let Some(colon_token) = input.parse()? else { return Ok(pattern) };
    Ok(Pat::Type(syn::PatType {
        attrs: Vec::new(),
        pat: pattern.into(),
        colon_token,
        ty: input.parse()?,
    }))
}

fn is_choose(input: ParseStream) -> bool {
    let ahead = input.fork();
    take_word(&ahead, "choose") && ahead.call(item_pattern).is_ok() && ahead.peek(Token![in])
}

fn loop_header(input: ParseStream, errors: &mut Errors) -> syn::Result<LoopHeader> {
    let mut ranges = Vec::new();
    while ranges.is_empty() || input.parse::<Option<Token![,]>>()?.is_some() {
        let pattern = input.call(item_pattern)?;
        input.parse::<Token![in]>()?;
        ranges.push((pattern, head(input, errors)?));
    }
    let guard = input.parse::<Option<Token![if]>>()?.map(|_| head(input, errors)).transpose()?;
    Ok(LoopHeader { ranges, guard, parallel: None })
}

fn simple(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let span = input.span();
    if input.peek(Token![break]) || input.peek(Token![continue]) {
        let continues = input.parse::<proc_macro2::TokenTree>()?.to_string() == "continue";
        let label = input.parse()?;
        let value = (!continues && !is_at_end(input)).then(|| term(input, errors)).transpose()?;
        Ok(Rule::Leave { span, label, continues, value })
    } else if input.parse::<Option<Token![return]>>()?.is_some() {
        Ok(Rule::Return(span, (!is_at_end(input)).then(|| term(input, errors)).transpose()?))
    } else if input.peek2(syn::Ident) && take_word(input, "spawn") {
        Ok(Rule::Spawn(term(input, errors)?))
    } else if take_keyword(input, "issue") {
        Ok(Rule::Issue(term(input, errors)?))
    } else if take_keyword(input, "fail") {
        if !input.peek(LitStr) {
            return Err(input.error("expected `fail;` or `fail \"why\";`"));
        }
        Ok(Rule::Fail(span, input.parse()?))
    } else if input.parse::<Option<Token![let]>>()?.is_some() {
        abbreviation(input, errors)
    } else {
        update_or_call(input, errors)
    }
}

fn abbreviation(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let pattern = input.call(Pat::parse_single)?;
    if assignment_is_next(input) {
        return Err(input.error("`let` takes `=`; `:=` is for updates"));
    }
    let ty = input.parse::<Option<Token![:]>>()?.map(|_| input.parse()).transpose()?;
    if input.peek(Token![;]) {
        return Err(input.error("a `let` needs its value here; an `if` or a `match` can give one"));
    }
    input.parse::<Token![=]>()?;
    let term = term(input, errors)?;
    let otherwise = input.parse::<Option<Token![else]>>()?.map(|_| block(input, errors));
    Ok(Rule::Let { pattern, ty, term, otherwise: otherwise.transpose()? })
}

fn update_or_call(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let target = term(input, errors)?;
    if assignment_is_next(input) {
        input.parse::<Token![:]>()?;
        input.parse::<Token![=]>()?;
        return Ok(Rule::Update { target, value: term(input, errors)?, equals: None });
    }
    match ungroup(&target) {
        Expr::Assign(syn::ExprAssign { left, right, eq_token, .. }) => Ok(Rule::Update {
            target: (**left).clone(),
            value: (**right).clone(),
            equals: Some(eq_token.span),
        }),
        Expr::Binary(sum) if is_compound(sum.op) => Ok(Rule::Sum(sum.clone())),
        Expr::Tuple(unit) if unit.elems.is_empty() => Ok(Rule::Block(Vec::new())),
        _ => Ok(Rule::Call(target)),
    }
}

pub fn is_compound(op: syn::BinOp) -> bool {
    use syn::BinOp::{Eq, Ge, Le, Ne};
    !matches!(op, Eq(_) | Ne(_) | Le(_) | Ge(_)) && canonical_text(op).ends_with('=')
}

fn conditional(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let mut arms = Vec::new();
    loop {
        input.parse::<Token![if]>()?;
        arms.push((head(input, errors)?, block(input, errors)?));
        if input.parse::<Option<Token![else]>>()?.is_none() {
            return Ok(Rule::If { arms, otherwise: Vec::new() });
        }
        if !input.peek(Token![if]) {
            return Ok(Rule::If { arms, otherwise: block(input, errors)? });
        }
    }
}

fn matching(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    input.parse::<Token![match]>()?;
    let matched = head(input, errors)?;
    let content;
    braced!(content in input);
    let mut arms = Vec::new();
    while !content.is_empty() {
        let is_on = is_on(&content, errors)?;
        let pattern = content.call(Pat::parse_multi_with_leading_vert)?;
        let guard = content.parse::<Option<Token![if]>>()?.map(|_| term(&content, errors));
        let guard = guard.transpose()?;
        content.parse::<Token![=>]>()?;
        let body = match ended_by::<Token![,]>(&content, errors)? {
            Rule::Block(rules) => rules,
            single => vec![single],
        };
        content.parse::<Option<Token![,]>>()?;
        arms.extend(is_on.then_some(Arm { pattern, guard, body }));
    }
    Ok(Rule::Match { term: matched, arms })
}
