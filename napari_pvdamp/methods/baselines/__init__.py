"""The methods that P-VDAMP is compared with."""
