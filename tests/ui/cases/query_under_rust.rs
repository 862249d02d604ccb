asm_runtime::asm! {
    machine M {
        dynamic x: u8 = 0;
        external a: u8;
        invariant asks: a > 0;
        rule main {
            x := if x > 0 { a } else { 0 };
            x := match x { _ => a };
            x := Some(1).map(|k| k + a)?;
            x := format!("{a}").len() as u8;
            forall i in 0..a { x := i; }
        }
    }
}

fn main() {}
