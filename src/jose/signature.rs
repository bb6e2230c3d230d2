//! The two spellings of an ECDSA signature: JWS's (RFC 7518 3.4), and the DER that the library
//! works in (RFC 3279 2.2.3). Its own conversion goes through a dozen allocations.

const NUMBER: usize = 32;
const SEQUENCE: u8 = 0x30;
const INTEGER: u8 = 0x02;

/// R then S, each left-padded.
pub type Pair = [u8; 2 * NUMBER];

pub fn to_der(pair: &Pair) -> Vec<u8> {
    let mut der = Vec::with_capacity(2 * (NUMBER + 3) + 2);
    der.extend([SEQUENCE, 0]);
    for padded in pair.chunks(NUMBER) {
        let number = &padded[padded.iter().position(|byte| *byte != 0).unwrap_or(NUMBER - 1)..];
        // A top bit that is set would make it negative.
        let sign: &[u8] = if number[0] < 0x80 { &[] } else { &[0] };
        der.extend([INTEGER, (sign.len() + number.len()) as u8]);
        der.extend_from_slice(sign);
        der.extend_from_slice(number);
    }
    der[1] = (der.len() - 2) as u8;
    der
}

/// Only for signatures that we have just made: it lets pass some that are not strict DER.
pub fn from_der(der: &[u8]) -> Option<Pair> {
    let mut rest = der.strip_prefix(&[SEQUENCE])?.get(1..)?;
    let mut pair = [0; 2 * NUMBER];
    for padded in pair.chunks_mut(NUMBER) {
        let [INTEGER, length, content @ ..] = rest else { return None };
        let number;
        (number, rest) = content.split_at_checked((*length).into())?;
        let number = number.strip_prefix(&[0]).unwrap_or(number);
        padded[NUMBER.checked_sub(number.len())?..].copy_from_slice(number);
    }
    rest.is_empty().then_some(pair)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use x509_parser::prelude::FromDer;
    use x509_parser::signature_value::EcdsaSigValue;

    use super::*;

    proptest! {
        #[test]
        fn a_der_reader_finds_both_numbers(mut pair: Pair, zeros in [0..=NUMBER, 0..=NUMBER]) {
            pair[..zeros[0]].fill(0);
            pair[NUMBER..][..zeros[1]].fill(0);
            let der = to_der(&pair);
            let (rest, read) = EcdsaSigValue::from_der(&der).unwrap();
            prop_assert!(rest.is_empty());
            for (number, padded) in [read.r, read.s].iter().zip(pair.chunks(NUMBER)) {
                let digits = number.as_ref();
                prop_assert!(digits[0] < 0x80, "it is negative");
                prop_assert_eq!(&[&[0; NUMBER], digits].concat()[digits.len()..], padded);
            }
            prop_assert_eq!(from_der(&der), Some(pair));
        }
    }
}
