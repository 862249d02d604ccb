//! `select`.

use syn::parse::ParseStream;
use syn::{Expr, Token, braced, parse_quote, token};

use super::escapes::text;
use super::rules::{block, ended_by, is_on, item_pattern, take_word};
use super::terms::term;
use super::{Pause, Rule, SelectArm};
use crate::errors::Errors;

/// The runtime numbers arms with a byte.
const MAX_ARMS: usize = 255;

pub fn select(input: ParseStream, errors: &mut Errors) -> syn::Result<Rule> {
    let span = input.span();
    take_word(input, "select");
    let content;
    braced!(content in input);
    let mut arms = Vec::new();
    while !content.is_empty() {
        let is_on = is_on(&content, errors)?;
        arms.extend(Some(arm(&content, errors)?).filter(|_| is_on));
    }
    if !(1..=MAX_ARMS).contains(&arms.len()) {
        return Err(syn::Error::new(span, format!("a `select` has from 1 to {MAX_ARMS} arms")));
    }
    Ok(Rule::Select(Pause { span, branches: String::new() }, arms))
}

fn arm(input: ParseStream, errors: &mut Errors) -> syn::Result<SelectArm> {
    let ahead = input.fork();
    let binds =
        ahead.call(item_pattern).is_ok() && ahead.peek(Token![=]) && !ahead.peek(Token![=>]);
    let pattern = if binds {
        (input.call(item_pattern)?, input.parse::<Token![=]>()?).0
    } else {
        parse_quote!(_)
    };
    let source = match term(input, errors)? {
        Expr::Await(waiting) => *waiting.base,
        source => source,
    };
    if input.peek(Token![,]) && input.peek2(Token![if]) || input.peek(Token![if]) {
        return Err(
            input.error("an arm of a `select` has no guard; put an `if` around the `select`")
        );
    }
    input.parse::<Token![=>]>()?;
    let body = match ended_by::<Token![,]>(input, errors)? {
        Rule::Block(rules) => rules,
        single => vec![single],
    };
    input.parse::<Option<Token![,]>>()?;
    let has_late = input.peek2(token::Brace) && take_word(input, "late");
    let late = has_late.then(|| block(input, errors)).transpose()?;
    input.parse::<Option<Token![,]>>()?;
    Ok(SelectArm { pattern, text: text(&source), source, body, late })
}
