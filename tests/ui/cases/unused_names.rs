#![deny(unused)]

asm_runtime::asm! {
    pub machine M {
        static unused_static: u8;
        static in_an_init: u8;
        dynamic unused_dynamic: u8 = 0;
        dynamic x: u8 = in_an_init;
        #[allow(dead_code)]
        dynamic allowed: u8 = 0;
        external unused_external;
        external _marked;
        derived unused_derived: u8 = 1;
        rule unused_rule {}
        rule main {
            let unused_let = 1;
            forall unused_index in 0..2 { x := 1; }
        }
    }
}

fn main() {}
