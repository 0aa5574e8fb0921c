//! Return codes (RFC 8029 3.1).

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    pub const NONE: Self = Self(0);
    pub const MALFORMED: Self = Self(1);
    pub const NOT_UNDERSTOOD: Self = Self(2);
    pub const EGRESS: Self = Self(3);
    pub const NO_MAPPING: Self = Self(4);
    pub const MAPPING_MISMATCH: Self = Self(5);
    pub const UPSTREAM_UNKNOWN: Self = Self(6);
    pub const SWITCHED: Self = Self(8);
    pub const NO_MPLS_FORWARDING: Self = Self(9);
    pub const WRONG_LABEL: Self = Self(10);
    pub const NO_LABEL_ENTRY: Self = Self(11);
    pub const WRONG_PROTOCOL: Self = Self(12);
    pub const PREMATURE_END: Self = Self(13);
    pub const SEE_MAPPINGS: Self = Self(14);
    pub const FEC_CHANGED: Self = Self(15);

    /// Whether the LSP continues past the router that returns this code.
    pub fn is_transit(self) -> bool {
        [Self::SWITCHED, Self::UPSTREAM_UNKNOWN, Self::FEC_CHANGED].contains(&self)
    }
}

impl fmt::Display for ReturnCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match *self {
            Self::NONE => "no return code",
            Self::MALFORMED => "malformed request",
            Self::NOT_UNDERSTOOD => "a TLV was not understood",
            Self::EGRESS => "egress for the FEC",
            Self::NO_MAPPING => "no mapping for the FEC",
            Self::MAPPING_MISMATCH => "downstream mapping mismatch",
            Self::UPSTREAM_UNKNOWN => "upstream interface unknown",
            Self::SWITCHED => "label switched",
            Self::NO_MPLS_FORWARDING => "label switched, but no MPLS on the way out",
            Self::WRONG_LABEL => "the FEC is mapped to another label",
            Self::NO_LABEL_ENTRY => "no entry for the label",
            Self::WRONG_PROTOCOL => "the FEC's protocol does not run on the interface",
            Self::PREMATURE_END => "ended early, with one label left",
            Self::SEE_MAPPINGS => "each way out has its own return code",
            Self::FEC_CHANGED => "label switched, with a change of FEC",
            Self(code) => return write!(f, "return code {code}"),
        })
    }
}
