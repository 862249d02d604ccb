//! Modules beside their text written out by hand.

use proc_macro2::TokenStream;

use super::{Library, write_out};
use crate::errors::Errors;
use crate::tokens::canonical_text;

const SYMBOLS: &str = "dynamic §n: u32 = 0; dynamic §late: u32 = 0; external §g(n: u32): u32;";

/// The machine's declarations or its errors, if it has fetched these modules in this order.
fn written(modules: &[&str], machine: &str) -> Result<String, String> {
    let fetched = modules.iter().enumerate().map(|(at, text)| format!("{{ {at} module {text} }}"));
    let input = format!("@ [{}] machine M {{ {machine} }}", fetched.collect::<String>());
    let (library, input) = Library::split(input.parse().unwrap());
    let mut errors = Errors::default();
    let output = write_out(input, &library, &mut errors).unwrap();
    let text = canonical_text(output).replace("#[allow(dead_code)]", " ");
    if errors.is_empty() { Ok(tidy(&text)) } else { Err(errors.into_tokens().to_string()) }
}

fn tidy(text: &str) -> String {
    canonical_text(text.parse::<TokenStream>().unwrap())
}

/// `§` marks where the prefix goes, and `«..»` what only the written-out text has.
fn check(parameters: &str, arguments: &str, declarations: &str) {
    let text = format!("{SYMBOLS} {declarations}");
    let own: String = text.split(['«', '»']).step_by(2).collect();
    let module = format!("A({parameters}) {{ {} }}", own.replace('§', ""));
    let machine = "static limit: u32; external charge;";
    let expected = text.replace('§', "p_").replace(['«', '»'], "").replace("ask", "charge");
    assert_eq!(
        written(&[&module], &format!("{machine} use A({arguments}) as p;")),
        Ok(tidy(&format!("machine M {{ {machine} {expected} }}"))),
    );
}

fn check_bodies(bodies: &str) {
    for body in bodies.trim().lines() {
        check("ask", "charge", &format!("process §work {{ {body} }}"));
    }
}

#[test]
fn a_variable_hides_a_declaration_as_far_as_it_reaches() {
    check_bodies(
        r#"
        §n := 1; let n = §n + 1; n; { n }
        { let n: Vec<Pair<u8, u8>> = f(§n); n } §n
        let Some(n) = f(§n) else { §n := 1; return; }; n
        let (a, [n, ..], S { g, late: b }) = §g(§n); (n, g, §late)
        let S { n: a, g: ref mut late } = x; (§n, §g(1), late)
        if let Some(n) = f(§n) && n > §late && let [late] = [n, §late] { §g(n + late) } else { §n } §n
        if §n > 0 && let S { n } = &&§n { n } else if §late { §n := 1; }
        if let Some(n) = match §n && §late { _ => §n } { n }
        while let Some(n) = §g(§n).await { §late := n; } §n
        for n in 0..§n { n } §n
        'n: for n: u32 in §n..=§late { break 'n n; } §n
        forall n in 0..§n, (late, _) in f(n, §late) if n > late { §g(n) } §n
        choose n: u8 in §n if n > 0 { n } else choose late in §n { late } else { §n }
        match §n { n if n > §late => n, Some(late) | Ok(late) => { §n := late; } _ => §late }
        match x { A(n) => if n { n } else { n } B => §n, C(n) => forall i in n, j in n { n } D => §n }
        match x { n @ 1..=2 => §late := f::<A, B>(n) + n, _ => |a, n| n, _ => §n }
        match x { a::n => §n, <T as U>::n => §n, n(late) => late + §n, #[cfg(all())] n => n }
        f(|n| n + §late, §n, move |a: M<u8, u8>, &(n, _)| -> u32 { n }, || §n, §n | §late, §n || §n)
        any(0..§n, |n| n > 0) && §n > 0; let f = |n| |late| n + late; §n
        x? | §n | §late; true || §n || §late;
        matches!(§n, Some(n) if n > §late) && matches!(§n, S { n, .. },) && §n
        select { n = §g(§n) => n, late { §late := n; } until(§n > 0) => { §n := 1; } late: u8 = ask => late }
        select { §g(§n) => §n, n = §g(1).await => { n } late { n }, §late => §late }
        if select { n = §g(1) => n } { §n } §late := match select { n = ask => n } { _ => §n };
        select { n = async { let late = §g(§n).await; late } => n, until(§late) => {} }
        let (n, late) = join!(§g(§n), ask).await; join_all(n, |n| §g(n)).await;
        x := { let a = g(§n); fn g(n: u32) -> u32 { n + late } a }; §g(1)
        "#,
    );
}

#[test]
fn fields_methods_paths_labels_and_keywords_keep_their_names() {
    check_bodies(
        r#"
        x.n.g(§n).late := §n.n; a::n(n::a, ::n::g, <n as g>::late, §n as n, f::<n>(§n), 0..§n, ..§n);
        S { «n:» §n, late: §late, g: S { «late:» §late }, ..§n }; a::s { «n:» §n }; S::<u8> { «n:» §n }
        if §n { §late } match §n { _ => {} } while §late { §n }
        'n: loop { continue 'n; } 'late: { §n }
        issue §g(§n)[=: §late]; spawn §work(); seq { §n } par { §n } fail "{n}";
        n!(1); §n != (1); if !(§n) { return !(§late); } §n < §late && §late > ::a::b
        let a: n = §n; let b: [n; 2] = [§n; 2]; unsafe { §n } async move { §n }
        "#,
    );
    check(
        "",
        "",
        "dynamic §issue: u8 = 0; rule §seq { §issue := 1; issue §g(§issue); seq { §seq(); } }",
    );
    check(
        "",
        "",
        "dynamic §skip: u8 = 0; rule §fail { §skip := §skip; skip; fail; } rule §r { §fail; }",
    );
    check("", "", "dynamic §select: u8 = 0; rule §r { match §select { 0 => {} n => { n } } }");
}

#[test]
fn a_format_string_follows_its_names() {
    check_bodies(
        r#"
        format!("{§n} {§n:?} {{n}} {{{§n}}} {0:§late$} {:0§n$.§late$} n", §n); f("{n}");
        format!("{n} {§late}", n = §n); let late = 1; std::println!("{late}");
        assert!(§n > 0, "{§n}"); assert_eq!("{n}", §n, "{§n}"); write!(§n, "{§late}", "{n}");
        stringify!(n); vec![§n; §late]; vec!["{n}"]; dbg!(§n);
        info!(n = §n, §late, "done"); info!(?§late, %§n); json!([§n, { "n": §late }]); own!(§n times §late);
        own![§n * 2 for §n in §late]; own!(f("{n}"), format!("{§n}"));
        «__respelled!((n p_n)» log::info!("{n} {other}", §late)«)»;
        «__respelled!{(limit) (n p_n)» own! { n: 1, limit: §late }«}»
        "#,
    );
}

#[test]
fn a_variable_that_would_hide_a_new_spelling_gives_way() {
    check_bodies(
        r#"
        let charge«_0» = 1; ask(charge«_0»); S { «charge:» charge«_0» }; format!("{charge«_0»}")
        let charge = ask.await; charge; { let p_n = §n; p_n }
        let S { «p_n:» ref p_n«_0», a } = x; §n := p_n«_0»;
        match x { A(charge«_0») | B(charge«_0») => ask(charge«_0»), C(charge) => charge }
        match x { limit«_0» => limit«_0», (limit, _) => limit }
        "#,
    );
    check("ask", "charge", "rule §r(charge«_0»: u32) { issue ask(charge«_0»); }");
}

#[test]
fn parameters_of_declarations_are_variables() {
    let declarations = r#"
        static §size: usize;
        static §title: &'static str = f(&§size);
        dynamic §dense(size: usize in 0..§size, b: usize in 0..§size): usize = size;
        dynamic §finite(size: usize in [§size], b: usize in [size]): usize = size;
        dynamic §sparse(size: usize): usize = §size + 1;
        external §h(n: u32): n as ["n", n];
        /// Keeps {n}.
        pub(crate) derived §d(n: u32): u32 = if n > 0 { §late } else { §size };
        timer §t(n: u64) = f(n, §size);
        invariant §n: §n < 3;
        on §n(mut late: u32): u32 { §n := late; }
        clock §now;
    "#;
    check("", "", declarations);
}

#[test]
fn a_type_is_spelled_as_its_place_needs() {
    let module = "A(type T, type U) { derived d(t: T): Vec<U> = f::<T>(T::new(), U::default(), E::T, &x as U); }";
    assert_eq!(
        written(&[module], "use A(Vec<u8>, [u8; 2]);"),
        Ok(tidy(
            "machine M { derived d(t: Vec<u8>): Vec<[u8; 2]> =
                f::<Vec<u8>>(Vec::<u8>::new(), <[u8; 2]>::default(), E::T, &x as [u8; 2]); }"
        )),
    );
}

#[test]
fn modules_that_double_end_in_an_error() {
    let level = |n: usize| format!("L{n} {{ use L{0} as a; use L{0} as b; }}", n + 1);
    let modules: Vec<_> = (0..40).map(level).chain(["L40 {}".into()]).collect();
    let modules: Vec<_> = modules.iter().map(String::as_str).collect();
    assert!(written(&modules, "use L0;").unwrap_err().contains("more than 1000 times"));
}
