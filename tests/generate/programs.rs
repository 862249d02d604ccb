//! Writes the random programs as `asm!` text.

use std::fmt::Write;

use crate::ast::{Applied, PARAMETER, Pattern, ROLL, Range, Rule, Term, Value};
use crate::random;

const VOCABULARY: &str = r#"
    dynamic x: i64 = 0;
    dynamic y: i64 = 1;
    dynamic flag: bool = false;
    dynamic r: Option<i64>;
    dynamic s: Option<i64>;
    dynamic f(k: i64): i64 = 0;
    dynamic d(k: i64 in -1..=2): i64 = 0;
    dynamic e(k: i64 in [5, 0, 2, 1]): i64 = 0;
    dynamic l(k: i64): Option<i64>;
    dynamic m(k: i64 in 0..3): Option<i64>;
    #[asm(must_vary)]
    external roll: i64;
    external a: i64;
    external b: i64;
    external p: bool;
    external g(k: i64): i64;
    external twin(j: i64): i64 as ["g", j];
    external h(j: i64, k: i64): i64;
"#;

fn applied((name, arguments): &Applied) -> String {
    let arguments: Vec<_> = arguments.iter().map(term).collect();
    if arguments.is_empty() || *name == ROLL {
        name.to_string()
    } else {
        format!("{name}({})", arguments.join(", "))
    }
}

fn term(it: &Term) -> String {
    match it {
        Term::Literal(Value::Int(value)) => value.to_string(),
        Term::Literal(Value::Bool(value)) => value.to_string(),
        Term::Literal(Value::Undef) => "undef".into(),
        Term::Variable(name) => name.clone(),
        Term::Read(location) | Term::Ask(location, None) => applied(location),
        Term::Ask(query, Some(location)) => format!("{}[=: {}]", applied(query), applied(location)),
        Term::Derived(index, argument) => format!("derived{index}({})", term(argument)),
        Term::Strict(operator, sides) => {
            format!("({} {operator} {})", term(&sides[0]), term(&sides[1]))
        }
        Term::If(parts) => {
            let [condition, yes, no] = parts.each_ref().map(term);
            format!("(if {condition} {{ {yes} }} else {{ {no} }})")
        }
        Term::Not(operand) => format!("!{}", term(operand)),
        Term::Unwrap(operand) => format!("{}?", term(operand)),
        Term::Kleene(deciding, sides) => format!(
            "({} {} {})",
            term(&sides[0]),
            if *deciding { "||" } else { "&&" },
            term(&sides[1])
        ),
        Term::Timing(word, sides) => format!("{word}({}, {})", term(&sides[0]), term(&sides[1])),
        Term::Quorum(threshold, range, body) => {
            let head = match threshold {
                None => "all(".into(),
                Some(1) => "any(".into(),
                Some(threshold) => format!("at_least({threshold}, "),
            };
            format!("{head}0..{}, |{}| {})", term(&range.end), range.variable, term(body))
        }
    }
}

fn pattern(it: &Pattern) -> String {
    match it {
        Pattern::Any => "_".into(),
        Pattern::OneOf(values) => values.iter().map(i64::to_string).collect::<Vec<_>>().join(" | "),
        Pattern::Bind(name) => name.clone(),
        Pattern::Some(name) => format!("Some({name})"),
    }
}

fn rule(it: &Rule) -> String {
    let guarded = |word, guard: &Option<Term>| {
        guard.as_ref().map(|guard| format!(" {word} {}", term(guard))).unwrap_or_default()
    };
    match it {
        Rule::Update(location, value) => format!("{} := {};", applied(location), term(value)),
        Rule::Sum(location, value) => format!("{} += {};", applied(location), term(value)),
        Rule::Seq(rules) => format!("seq {}", rule(&Rule::Block(rules.clone()))),
        Rule::Par(rules) => format!("par {{ {} }}", rule(rules)),
        Rule::Issue(query) => format!("issue {};", term(query)),
        Rule::Fail => "fail;".into(),
        Rule::If(guard, branches) => match &branches[1] {
            chained @ Rule::If(..) => {
                format!("if {} {} else {}", term(guard), rule(&branches[0]), rule(chained))
            }
            other => {
                format!("if {} {} else {{ {} }}", term(guard), rule(&branches[0]), rule(other))
            }
        },
        Rule::Block(rules) => {
            format!("{{\n{}\n}}", rules.iter().map(rule).collect::<Vec<_>>().join("\n"))
        }
        Rule::Let(name, value, rest) => {
            format!("{{ let {name} = {}; {} }}", term(value), rule(rest))
        }
        Rule::Call(index, argument) => format!("rule{index}({});", term(argument)),
        Rule::Forall(Range { variable, end }, body) => {
            format!("forall {variable} in 0..{} {}", term(end), rule(body))
        }
        Rule::Choose(_, Range { variable, end }, guard, branches) => {
            let [body, otherwise] = branches.each_ref().map(rule);
            format!(
                "choose {variable} in 0..{}{} {body} else {otherwise}",
                term(end),
                guarded("if", guard)
            )
        }
        Rule::Match(value, arms) => match &arms[..] {
            [(only, guard, yes), (Pattern::Any, None, no)] => {
                format!(
                    "if let {} = {}{} {} else {}",
                    pattern(only),
                    term(value),
                    guarded("&&", guard),
                    rule(yes),
                    rule(no)
                )
            }
            _ => {
                let arms = arms.iter().map(|(it, guard, body)| {
                    format!("{}{} => {}", pattern(it), guarded("if", guard), rule(body))
                });
                format!("match {} {{ {} }}", term(value), arms.collect::<Vec<_>>().join("\n"))
            }
        },
    }
}

pub fn source(seeds: std::ops::Range<u64>) -> Result<String, std::fmt::Error> {
    let mut source = String::new();
    for seed in seeds {
        let program = random::program(seed);
        writeln!(
            source,
            "mod seed_{seed} {{ asm_runtime::asm! {{ #[allow(deprecated)] #[asm(snapshot)] machine M {{{VOCABULARY}"
        )?;
        for (index, body) in program.derived.iter().enumerate() {
            let ty = if index % 2 == 0 { "i64" } else { "bool" };
            writeln!(source, "derived derived{index}({PARAMETER}: i64): {ty} = {};", term(body))?;
        }
        for (index, body) in program.rules.iter().enumerate() {
            writeln!(source, "rule rule{index}({PARAMETER}: i64) {}", rule(body))?;
        }
        writeln!(
            source,
            "invariant holds: {};\nrule main {}",
            term(&program.invariant),
            rule(&program.main)
        )?;
        writeln!(source, "}} }} subject!({seed}); }}")?;
    }
    Ok(source)
}
