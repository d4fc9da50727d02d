"""Any motor-imagery dataset of MOABB."""
