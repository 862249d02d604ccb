//! Rules.

use proc_macro2::{Ident, TokenStream};
use syn::buffer::Cursor;
use syn::parse::ParseStream;
use syn::{Attribute, Expr, LitStr, Pat, Token, braced, token};

use super::{Arm, MARKER, Rule, recover, ungroup};
use crate::errors::Errors;
use crate::tokens::{is_braces, is_punct};

const TITLE_LENGTH: usize = 40;

pub fn titled_block(input: ParseStream, errors: &mut Errors) -> syn::Result<Vec<(String, Rule)>> {
    rules(input, errors, |input, errors| Ok((title(input.cursor()), rule(input, errors)?)))
}

fn block(input: ParseStream, errors: &mut Errors) -> syn::Result<Vec<Rule>> {
    rules(input, errors, rule)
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

/// Our keywords are not Rust's, so a symbol may have one as its name.
fn take_keyword(input: ParseStream, keyword: &str) -> bool {
    let ahead = input.fork();
    if !take_word(&ahead, keyword) {
        return false;
    }
    if ahead.peek(token::Paren) {
        let _ = ahead.parse::<proc_macro2::TokenTree>();
    }
    !assignment_is_next(&ahead) && take_word(input, keyword)
}

fn rule(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    for attribute in input.call(Attribute::parse_outer)? {
        if !attribute.path().is_ident("doc") {
            errors.over(attribute, "attributes go on declarations, not on rules");
        }
    }
    if input.peek(token::Brace) {
        Ok(Rule::Block(block(input, errors)?))
    } else if input.peek(Token![if]) {
        conditional(input, errors)
    } else if input.peek(Token![match]) {
        matching(input, errors)
    } else if input.peek(Token![for]) || input.peek(Token![while]) || input.peek(Token![loop]) {
        Err(input.error("a step has no loops; `forall i in range { .. }` runs rules in parallel"))
    } else if take_keyword(input, "forall") {
        let pattern = input.call(Pat::parse_single)?;
        input.parse::<Token![in]>()?;
        let range = input.call(Expr::parse_without_eager_brace)?;
        Ok(Rule::Forall { pattern, range, body: block(input, errors)? })
    } else {
        let rule = simple(input, errors)?;
        input.parse::<Token![;]>()?;
        Ok(rule)
    }
}

/// The rules that end in `;`.
fn simple(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let span = input.span();
    if take_keyword(input, "skip") {
        Ok(Rule::Block(Vec::new()))
    } else if take_keyword(input, "issue") {
        Ok(Rule::Issue(input.parse()?))
    } else if take_keyword(input, "fail") {
        if !input.peek(LitStr) && !input.peek(Token![;]) && !input.is_empty() {
            return Err(input.error("expected `fail;` or `fail \"why\";`"));
        }
        Ok(Rule::Fail(span, input.parse()?))
    } else if input.parse::<Option<Token![let]>>()?.is_some() {
        if !input.peek(syn::Ident) {
            return Err(input.error("`let` takes a plain name; `match` takes a value apart"));
        }
        let name = input.parse()?;
        if assignment_is_next(input) {
            return Err(input.error("`let` takes `=`; `:=` is for updates"));
        }
        let ty = input.parse::<Option<Token![:]>>()?.map(|_| input.parse()).transpose()?;
        input.parse::<Token![=]>()?;
        Ok(Rule::Let { name, ty, term: input.parse()? })
    } else {
        update_or_call(input, errors)
    }
}

fn update_or_call(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let target: Expr = input.parse()?;
    if assignment_is_next(input) {
        input.parse::<Token![:]>()?;
        input.parse::<Token![=]>()?;
        return Ok(Rule::Update { target, value: input.parse()? });
    }
    match ungroup(&target) {
        Expr::Assign(assign) => {
            errors.at(assign.eq_token.span, "an update is written `:=`, not `=`");
            Ok(Rule::Update { target: (*assign.left).clone(), value: (*assign.right).clone() })
        }
        Expr::Binary(binary) if is_compound(binary.op) => Err(syn::Error::new_spanned(
            binary.op,
            "an update is written in full, such as `x := x + 1`",
        )),
        _ => Ok(Rule::Call(target)),
    }
}

fn is_compound(op: syn::BinOp) -> bool {
    use syn::BinOp::{Eq, Ge, Le, Ne};
    !matches!(op, Eq(_) | Ne(_) | Le(_) | Ge(_)) && crate::tokens::canonical_text(op).ends_with('=')
}

fn conditional(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let mut arms = Vec::new();
    loop {
        input.parse::<Token![if]>()?;
        arms.push((input.call(Expr::parse_without_eager_brace)?, block(input, errors)?));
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
    let term = input.call(Expr::parse_without_eager_brace)?;
    let content;
    braced!(content in input);
    let mut arms = Vec::new();
    while !content.is_empty() {
        let pattern = content.call(Pat::parse_multi_with_leading_vert)?;
        let guard = content.parse::<Option<Token![if]>>()?.map(|_| content.parse()).transpose()?;
        content.parse::<Token![=>]>()?;
        if !content.peek(token::Brace) {
            return Err(content.error("an arm is a block of rules: `pattern => { .. }`"));
        }
        arms.push(Arm { pattern, guard, body: block(&content, errors)? });
        content.parse::<Option<Token![,]>>()?;
    }
    Ok(Rule::Match { term, arms })
}
