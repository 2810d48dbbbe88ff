use std::{fmt, ops::Sub, str::FromStr};

use crate::error::{Error, Result, invalid};

pub const DECIMALS: usize = 18;
pub const WHOLE_DIGITS: usize = 20;
const MAX_CHARACTERS: usize = 100;

const POWERS_OF_TEN: [u128; WHOLE_DIGITS + DECIMALS + 1] = {
    let mut powers = [1; WHOLE_DIGITS + DECIMALS + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// An exact number of zero or more, in units of 10^-18 and below 10^20.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(Rust, packed(8))] // a `u128` would pad every order and level to a multiple of 16 bytes
pub struct Decimal(u128);

impl Decimal {
    pub const ZERO: Self = Self(0);

    /// `None` if the number has too many whole digits.
    pub fn from_units(units: u128) -> Option<Self> {
        (units < POWERS_OF_TEN[WHOLE_DIGITS + DECIMALS]).then_some(Self(units))
    }

    pub fn units(self) -> u128 {
        self.0
    }

    pub fn is_zero(self) -> bool {
        self == Self::ZERO
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        Self::from_units(self.0.checked_add(other.0)?)
    }

    /// The usual case: up to 18 characters of digits and one point, which always fit.
    fn parse_short(text: &str) -> Option<Self> {
        if text.len() > DECIMALS || matches!(text, "" | ".") {
            return None;
        }
        let (mut digits, mut decimals) = (0u64, None);
        for (index, byte) in text.bytes().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
                b'.' if decimals.is_none() => decimals = Some(text.len() - index - 1),
                _ => return None,
            }
        }
        Some(Self(u128::from(digits) * POWERS_OF_TEN[DECIMALS - decimals.unwrap_or(0)]))
    }

    fn parse_any(text: &str) -> Result<Self> {
        if text.len() > MAX_CHARACTERS {
            return Err(invalid!(
                "{text:.60}... is over the limit of {MAX_CHARACTERS} characters in a number"
            ));
        }
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = [whole, fraction].concat();
        let is_number = !digits.is_empty()
            && digits.bytes().all(|byte| byte.is_ascii_digit())
            && exponent.trim_start_matches(['+', '-']).len() <= 3;
        let Some(exponent) = exponent.parse::<isize>().ok().filter(|_| is_number) else {
            return Err(invalid!("'{text:.60}' is not an exact number of zero or more"));
        };

        let significant = digits.trim_end_matches('0');
        if significant.is_empty() {
            return Ok(Self::ZERO);
        }
        let shift = (DECIMALS + whole.len()) as isize + exponent - significant.len() as isize;
        let Ok(shift) = usize::try_from(shift) else {
            return Err(invalid!("{text} is over the limit of {DECIMALS} decimals"));
        };
        let units = || significant.parse::<u128>().ok()?.checked_mul(*POWERS_OF_TEN.get(shift)?);
        units()
            .and_then(Self::from_units)
            .ok_or_else(|| invalid!("{text} is over the limit of {WHOLE_DIGITS} digits before the point"))
    }
}

/// Reads plain or exponent notation. It never rounds.
impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse_short(text).map_or_else(|| Self::parse_any(text), Ok)
    }
}

/// Plain notation with no trailing zeros.
impl fmt::Display for Decimal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (whole, fraction) = (self.0 / POWERS_OF_TEN[DECIMALS], self.0 % POWERS_OF_TEN[DECIMALS]);
        out.write_str(format!("{whole}.{fraction:0DECIMALS$}").trim_end_matches('0').trim_end_matches('.'))
    }
}

/// Only for taking a part from its total.
impl Sub for Decimal {
    type Output = Self;

    fn sub(self, part: Self) -> Self {
        Self(self.0 - part.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_number_is_one_value() {
        for text in ["100", "100.0", "0100.", "1e2", "1000E-1", ".1e+3", "100.0000000000000000000000"] {
            assert_eq!(text.parse::<Decimal>().unwrap().to_string(), "100", "{text}");
        }
        assert_eq!("0e999".parse(), Ok(Decimal::ZERO));
        assert_eq!(Decimal::ZERO.to_string(), "0");
    }

    #[test]
    fn the_limits_are_exact() {
        let largest = format!("{}.{}", "9".repeat(20), "9".repeat(18));
        let (largest, smallest): (Decimal, Decimal) = (largest.parse().unwrap(), "1e-18".parse().unwrap());
        assert_eq!(largest.checked_add(Decimal::ZERO), Some(largest));
        assert_eq!(largest.checked_add(smallest), None);
        for (text, limit) in [("1e20", "20 digits"), ("1e999", "20 digits"), ("1e-19", "18 decimals")] {
            assert!(text.parse::<Decimal>().unwrap_err().to_string().contains(limit), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", ".", "-1", "+1", "1..", "1e", "e1", "1e1000", "1e--1", "NaN", " 1", "٣", "1_0"] {
            assert!(text.parse::<Decimal>().is_err(), "{text}");
        }
    }
}
