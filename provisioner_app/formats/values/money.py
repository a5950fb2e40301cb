"""Money as people read it."""


def amount(money: float) -> str:
    """An amount to four significant digits, or in whole units from 1,000 up.

    >>> [amount(each) for each in (0.123456, 70.5256, 15, 48_210.7)]
    ['0.1235', '70.53', '15', '48,211']
    """
    return f"{money:,.0f}" if abs(money) >= 1000 else f"{money:.4g}"
