asm_runtime::asm! {
    machine Declarations {
        static given(k: u8 in 0..3): u8;
        dynamic endless(k: u8 in 0..): u8 = 0;
        #[asm(must_vary)]
        dynamic x: u8 = 0;
        external ask(k: u8): u8;
        derived twice(k: u8): u8 = 2 * ask(k);
        pub derived asked: u8 = ask(0);
        rule main {
            x := match x { k if ask(k) > 0 => 1, _ => 0 };
            x := { let first = ask(1); first };
            x := match x { k => twice(k) };
            choose k in 0..ask(2) { x := k; }
            forall k in 0..2 { x := k; } else { x := 0; }
        }
    }
}

asm_runtime::asm! {
    machine Changes {
        static fixed: Vec<u8>;
        dynamic x: u8 = 0;
        dynamic pair: Option<(u8, u8)>;
        external list: Vec<u8>;
        rule main {
            x *= 2;
            fixed.push(1);
            list[0] := 1;
            if let Some(both) = pair { both.0 := 1; }
        }
    }
}

fn main() {}
